"""The replay of recorded rounds."""

import gymnasium
import pytest

from femto_env import save_trace
from tests.instances import first_round


@pytest.mark.parametrize(
    ("part", "expected"),
    [("train", range(14)), ("validation", [14, 15]), ("test", range(16, 20)), ("all", range(20))],
)
def test_a_trace_replays_its_part_in_order(tmp_path, part, expected):
    instances = [first_round(seed=seed, cells=2) for seed in range(20)]
    save_trace(instances, tmp_path / "trace.npz")
    env = gymnasium.make("Femto-v0", scenario=tmp_path / "trace.npz", trace_part=part)
    env.reset(options={"start": 0})
    for index in [*expected, expected[0]]:
        assert env.unwrapped.instance == instances[index]
        env.step(env.action_space.sample())
    envs = gymnasium.make_vec("Femto-v0", 200, trace=instances, trace_part=part)
    envs.reset(seed=0)
    assert {instances.index(each) for each in envs.instances} == set(expected)


def test_a_trace_takes_late_reports_but_no_radio_settings():
    instances = [first_round(seed=seed) for seed in range(9)]
    for part, played in (("train", [2, 3, 4, 5, 2]), ("test", [7, 8, 7])):
        env = gymnasium.make("Femto-v0", trace=instances, report_delay=2, trace_part=part).unwrapped
        env.reset(options={"start": 0})
        for index in played:
            assert (env.view, env.instance) == (instances[index - 2], instances[index])
            env.step(env.action_space.sample())
    with pytest.raises(ValueError, match="power_cap cannot be set with a trace"):
        gymnasium.make("Femto-v0", trace=instances, power_cap=0.1)
