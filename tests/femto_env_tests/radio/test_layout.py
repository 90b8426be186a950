"""Where the access points and the users stand."""

import numpy as np

from femto_env import FemtoVectorEnv
from femto_env._inner import simulator_of
from tests.instances import OFFICE


def test_the_office_has_the_standards_floor():
    envs = FemtoVectorEnv(400, OFFICE, cells=12)
    envs.reset(seed=0)
    access_points, users, _ = simulator_of(envs).source.positions
    middle = access_points.mean(1, keepdims=True)
    grid = [(x, y) for x in range(-50, 51, 20) for y in (-10, 10)]
    np.testing.assert_allclose(
        access_points - middle, np.broadcast_to(grid, (400, 12, 2)), atol=1e-9
    )
    np.testing.assert_allclose(abs(users - middle[:, None]).max((0, 1, 2)), [60, 25], atol=0.1)
    distances = np.linalg.norm(users[:, :, :, None] - access_points[:, None, None], axis=-1)
    assert (distances.argmin(-1) == np.arange(12)[:, None]).all()
