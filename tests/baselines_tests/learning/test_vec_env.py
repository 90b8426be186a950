"""The vector environment as Stable-Baselines3 wants it."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO

import baselines
from tests.instances import first_round


def test_the_adapter_gives_each_environment_its_own_options():
    instances = [first_round(seed=seed) for seed in range(3)]
    adapted = baselines.SB3VecEnv(gymnasium.make_vec("Femto-v0", 3))
    adapted.set_options([{"instance": instance} for instance in instances])
    adapted.reset()
    assert list(adapted.envs.instances) == instances
    adapted.set_options([{"instance": instances[0]}, {}, {}])
    with pytest.raises(ValueError, match="the same keys"):
        adapted.reset()

    replay = baselines.SB3VecEnv(
        gymnasium.make_vec("Femto-v0", 2, trace=instances, trace_part="all")
    )
    replay.set_options([{"start": 2}, {"start": 1}])
    replay.reset()
    assert list(replay.envs.instances) == [instances[2], instances[1]]


def test_the_adapter_sets_what_it_can_and_refuses_the_rest():
    envs = gymnasium.wrappers.vector.NormalizeObservation(gymnasium.make_vec("Femto-v0", 2))
    adapted = baselines.SB3VecEnv(envs)
    adapted.set_attr("update_running_mean", False)
    assert not envs.update_running_mean
    assert adapted.get_attr("update_running_mean") == [False, False]
    for name in ("power_cap", "powercap", "scenario"):
        with pytest.raises(AttributeError, match="would have no effect"):
            adapted.set_attr(name, 1.0)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("recorded", [False, True])
def test_the_adapter_reports_episodes(mode, recorded):
    envs = gymnasium.make_vec("Femto-v0", 2, rounds=3, autoreset_mode=mode)
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(envs) if recorded else envs
    adapted = baselines.SB3VecEnv(envs)
    adapted.reset()
    steps = [adapted.step(np.zeros((2, 90), np.float32)) for _ in range(3)]
    assert ["episode" in infos[0] for *_, infos in steps] == [False, False, True]
    returns = [info["episode"]["r"] for info in steps[-1][-1]]
    np.testing.assert_allclose(returns, sum(rewards for _, rewards, *_ in steps), rtol=1e-6)
    model = PPO("MlpPolicy", adapted, n_steps=3, batch_size=6).learn(6)
    assert [episode["l"] for episode in model.ep_info_buffer] == [3, 3]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_adapter_follows_stable_baselines3s_conventions(mode):
    adapted = baselines.SB3VecEnv(gymnasium.make_vec("Femto-v0", 3, rounds=1, autoreset_mode=mode))
    plain, actions = gymnasium.make_vec("Femto-v0", 3, rounds=1), np.zeros((3, 90), np.float32)
    adapted.seed(4)
    np.testing.assert_array_equal(adapted.reset(), plain.reset(seed=4)[0])
    first, rewards, done, infos = adapted.step(actions)
    last, expected, *_ = plain.step(actions)
    np.testing.assert_allclose(rewards, expected, rtol=1e-6)
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], last)
    np.testing.assert_array_equal(first, plain.step(actions)[0])
    assert done.all()
    assert [(info["revenue"], info["TimeLimit.truncated"]) for info in infos] == [
        (r, True) for r in expected
    ]
