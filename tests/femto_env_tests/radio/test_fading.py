"""The law of the fading, and its correlation in time and over subchannels."""

import numpy as np
import pytest
from scipy import integrate, stats

from femto_env import FemtoEnv, FemtoVectorEnv, parts


def unit_gain(paths, scenario):
    return np.ones(paths.distance.shape)


def fading(rounds=1, envs=2000, **settings):
    """The own and cross fading powers, as (rounds, envs, ...), with all else set to 1."""
    bare = {"path_loss": unit_gain, "macro_power": 0, "noise_density": 1e-6}
    network = FemtoVectorEnv(envs, **bare, **settings)
    network.reset(seed=0)
    games = []
    for _ in range(rounds):
        games.append(network.instances)
        network.step(np.zeros(network.action_space.shape))
    return np.array([g.sinr_gain for g in games]), np.array([g.cross_gain for g in games])


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize("settings", [{}, {"fading_correlation": 0.9, "delay_spread": "200 ns"}])
def test_fading_is_exponential_with_mean_one(settings):
    for powers in fading(3, **settings):
        assert stats.kstest(powers[-1, ..., 4].ravel(), "expon").pvalue > 0.01


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_power_correlation_in_time_is_the_square_of_the_gains(rho):
    for powers in fading(4, fading_correlation=rho):
        for lag in (1, 3):
            assert correlation(powers[0], powers[lag]) == pytest.approx(rho ** (2 * lag), abs=0.015)


def test_jakes_correlation_is_clarkes_integral_for_each_speed():
    settings = {
        "user_speed": 1.0,
        "macro_user_speed": 2.0,
        "carrier": "3 GHz",
        "round_length": 0.01,
    }
    both = fading(2, fading_correlation="jakes", **settings)
    for powers, speed in zip(both, (1, 2), strict=True):
        phase = 2 * np.pi * speed * 3e9 / 299792458 * 0.01
        rho = integrate.quad(lambda a, x=phase: np.cos(x * np.cos(a)) / np.pi, 0, np.pi)[0]
        assert correlation(*powers) == pytest.approx(rho**2, abs=0.015)


def test_correlation_over_subchannels_follows_the_delay_spread():
    own, cross = fading(delay_spread=1e-7, envs=5000)
    for apart in (1, 3):
        expected = 1 / (1 + (2 * np.pi * apart * 1e6 * 1e-7) ** 2)
        assert correlation(own[..., :-apart], own[..., apart:]) == pytest.approx(
            expected, abs=0.015
        )
    # Each subchannel has its own macro user, and so its own cross path.
    assert correlation(cross[..., :-1], cross[..., 1:]) == pytest.approx(0, abs=0.015)
    _, cross = fading(delay_spread=0.0, macro_users=1, envs=5)
    np.testing.assert_allclose(cross[..., 0], cross[..., 9])


def test_a_users_own_fading_and_mobility_are_used():
    class Steady:
        def draw(self, rng, scenario, kind, shape, last):
            return np.ones(shape, complex)

        def correlation(self, scenario, kind, lag):
            return 1.0

    def outwards(start, headings, seconds, scenario):
        return parts.Positions(*(points * (1 + seconds) for points in start))

    env = FemtoEnv(fading=Steady(), mobility=outwards, round_length=1.0, report_delay=1)
    env.reset(seed=0)
    np.testing.assert_allclose(env.view.cross_gain, 4 * env.instance.cross_gain)
