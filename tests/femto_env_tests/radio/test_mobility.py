"""How users move."""

import numpy as np
from scipy import stats

from femto_env import FemtoEnv, FemtoVectorEnv


def test_drops_are_uniform_and_stay_so_as_users_walk():
    envs = FemtoVectorEnv(1000, user_speed=7.0, macro_user_speed=300.0, round_length=1.0)
    envs.reset(seed=0)
    for _ in range(3):
        sites, users, macro_users = envs._simulator.source.positions
        for offsets, radius in (
            (sites, 500),
            (users - sites[..., None, :], 10),
            (macro_users, 500),
        ):
            area = (offsets**2).sum(-1).ravel() / radius**2
            assert area.max() <= 1
            assert stats.kstest(area, "uniform").pvalue > 0.001
        envs.step(np.zeros((1000, 90)))


def test_users_move_at_their_speed():
    env = FemtoEnv(user_speed="3.6 km/h", round_length="1 ms")
    env.reset(seed=0)
    before = env._simulator.source.positions
    env.step(np.zeros(90))
    after = env._simulator.source.positions
    np.testing.assert_allclose(np.linalg.norm(after.users - before.users, axis=-1), 1e-3)
    np.testing.assert_allclose(after.macro_users, before.macro_users)
