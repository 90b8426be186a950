import numpy as np
import pytest
from scipy import integrate, stats

from femto_env import FemtoEnv, FemtoVectorEnv, Scenario, parts
from femto_env._radio import tr38901
from femto_env._radio.drop import Drop, macro_schedule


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


def test_shadowing_is_log_normal():
    plain, shadowed = (
        Drop(Scenario(shadowing=sigma), np.random.default_rng(0), (500,)).mean
        for sigma in (None, "8 dB")
    )
    for before, after in zip(plain, shadowed, strict=True):
        assert stats.kstest(10 * np.log10(after / before).ravel() / 8, "norm").pvalue > 0.01


# Expected values from the test suite of ns-3: 5 GHz, no shadowing, the user at 1.5 m.
@pytest.mark.parametrize(
    ("kind", "sight", "distances", "losses"),
    [
        ("macro", True, [10, 100, 1000], [72.9380, 86.2362, 109.7252]),
        ("macro", False, [10, 100, 1000], [82.5131, 106.1356, 144.7641]),
        ("own", True, [1, 10, 100], [50.8072, 63.7630, 80.9802]),
        ("own", False, [1, 10, 100], [50.8072, 73.1894, 111.3062]),
    ],
)
def test_tr38901_matches_ns3(kind, sight, distances, losses):
    paths = parts.Paths(kind, np.array(distances, float), np.full(3, 1.0 - sight), np.zeros(3), ())
    gain = parts.tr38901(paths, Scenario(carrier="5 GHz"))
    np.testing.assert_allclose(-10 * np.log10(gain), losses, atol=0.01)


def test_line_of_sight_probabilities():
    outdoor = tr38901.urban_macro_sight(np.array([5.0, 18, 63, 1000]))
    np.testing.assert_allclose(outdoor, [1, 1, 2 / 7 + 5 / 7 / np.e, 0.018], atol=1e-6)
    indoor = tr38901.office_sight(np.array([1.0, 5.9, 39.1]))
    np.testing.assert_allclose(indoor, [1, 1 / np.e, 0.32 / np.e])


def test_each_wall_adds_the_entry_loss():
    extra = {}

    def spy(paths, scenario):
        paths = paths._replace(sight=np.ones(()))
        with_walls = parts.tr38901(paths, scenario)
        extra[paths.kind] = 10 * np.log10(
            parts.tr38901(paths._replace(walls=()), scenario) / with_walls
        )
        return with_walls

    FemtoVectorEnv(3000, path_loss=spy, cell_interference=True).reset(seed=0)
    # At 3.5 GHz the wall takes 12.70 dB, and the mean depth of 25/3 m takes 0.5 dB a metre.
    for kind, walls in {"own": 0, "macro": 1, "cross": 1, "neighbour": 2}.items():
        assert extra[kind].mean() == pytest.approx(walls * (12.70 + 25 / 6), abs=0.3)
    assert extra["macro"].std() == pytest.approx(np.hypot(4.4, 12.5 / np.sqrt(18)), rel=0.03)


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


def test_a_part_that_returns_nonsense_is_named():
    with pytest.raises(ValueError, match="path_loss must be finite and positive"):
        FemtoEnv(path_loss=lambda paths, scenario: -paths.distance).reset()
