"""Requests that cannot fit in memory are refused, and no others."""

from baselines._evaluation.held_out import HeldOut, check_rows
from femto_env import FemtoEnv, FemtoVectorEnv, Scenario
from tests.processes import python


def test_under_a_memory_cap_vast_requests_are_refused_by_their_limit():
    code = """
import resource, gymnasium, baselines
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
env = gymnasium.make("Femto-v0", rounds=10**12).unwrapped
env.reset(seed=0)
for ask in (
    lambda: gymnasium.make_vec("Femto-v0", 10**6),
    lambda: gymnasium.make_vec("FemtoDense-v0", 10**5),
    lambda: env.episode,
    lambda: env.view.sample(10**8),
    lambda: baselines.evaluate({"r": "random"}, rounds=10**8),
    lambda: baselines.evaluate({"r": "random"}, episodes=10**8),
):
    try:
        ask()
    except ValueError as error:
        print("memory that is free here" in str(error))"""
    assert python(code).split() == ["True"] * 6


def test_what_the_first_release_could_run_is_not_refused(monkeypatch):
    monkeypatch.setattr("femto_env._memory.memory_at_hand", lambda: 2 * 2**30)
    env = FemtoEnv(rounds=2**31 - 1)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[2:4] == (False, False)
    assert FemtoVectorEnv(260_000).observation_space.shape == (260_000, 150)
    assert HeldOut(Scenario(rounds=100_001), 1).length(0) == 100_001
    check_rows(2 * 100_001)
