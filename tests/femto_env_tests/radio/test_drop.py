"""The mean gains of a drop, and the macro users' turns."""

import numpy as np
import pytest
from scipy import stats

from femto_env import FemtoEnv, FemtoVectorEnv, Scenario, parts
from femto_env._radio.drop import Drop, macro_schedule


@pytest.mark.parametrize("source", [{}, {"fading_correlation": 0.5}])
def test_gains_follow_equation_one(source):
    def fixed(rng, scenario, batch):
        points = [[100.0, 0]], [[[100.0, 5]]], [[100.0, 20], [100.0, 0.1]]
        return parts.Positions(*(np.tile(p, (*batch, *[1] * np.ndim(p))) for p in points))

    sizes = {"cells": 1, "users_per_cell": 1, "subchannels": 2, "macro_users": 2}
    for split, macro_power in (("equal", 0.05), ("none", 0.1)):
        envs = FemtoVectorEnv(40_000, layout=fixed, macro_power_split=split, **sizes, **source)
        envs.reset(seed=0)
        np.testing.assert_allclose(envs.instances.cross_gain.mean(0), [[1 / 400, 1]], rtol=0.02)
        # The ratio of two unit exponentials has the median 1.
        expected = 5.0**-2 / (macro_power / (100**2 + 5**2))
        assert np.median(envs.instances.sinr_gain) == pytest.approx(expected, rel=0.03)


def test_macro_users_take_turns():
    schedule = macro_schedule(Scenario(subchannels=2, macro_users=3), np.arange(3))
    assert schedule.tolist() == [[0, 1], [2, 0], [1, 2]]


def test_shadowing_is_log_normal():
    plain, shadowed = (
        Drop(Scenario(shadowing=sigma), np.random.default_rng(0), (500,)).mean
        for sigma in (None, "8 dB")
    )
    for before, after in zip(plain, shadowed, strict=True):
        assert stats.kstest(10 * np.log10(after / before).ravel() / 8, "norm").pvalue > 0.01


def test_a_part_that_returns_nonsense_is_named():
    with pytest.raises(ValueError, match="path_loss must be finite and positive"):
        FemtoEnv(path_loss=lambda paths, scenario: -paths.distance).reset()
