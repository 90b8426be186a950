import copy
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
from femto_env import FemtoEnv, FemtoVectorEnv, play
from femto_env._game import nash
from femto_env._game.decision import Priced
from femto_env._game.instance import Games
from femto_env._leader.belief import _truncated
from tests.instances import first_round


def assert_look_alike(first, second):
    """The truths differ, and nothing that the leader has does."""
    action = np.cos(np.arange(first.action_space.shape[0]))
    assert first.instance != second.instance
    assert first.view == second.view
    np.testing.assert_array_equal(first.decode(action), second.decode(action))
    np.testing.assert_array_equal(*(env._simulator.round.observation for env in (first, second)))


@pytest.mark.parametrize("env_id", ["FemtoAged-v0", "FemtoUrban-v0"])
def test_the_present_channel_does_not_reach_the_leader(env_id):
    env = FemtoEnv(env_id)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    twin._simulator.source._fading_rng = np.random.default_rng(1)
    for each in (env, twin):
        each.step(np.zeros(env.action_space.shape))
    assert_look_alike(env, twin)


def test_private_utility_reaches_the_leader_only_through_purchases():
    envs = [FemtoEnv("FemtoHidden-v0") for _ in range(2)]
    instance = first_round("FemtoMixed-v0")
    worth = instance.utility_gain * [[1], [2]]
    envs[0].reset(options={"instance": instance})
    envs[1].reset(options={"instance": dataclasses.replace(instance, utility_gain=worth)})
    assert_look_alike(*envs)
    for user in (0, 1):
        action = np.zeros((3, 4, 10))
        action[:, user] = 1
        for env in envs:
            env.step(action.ravel())
        if user == 0:
            assert_look_alike(*envs)
    assert envs[0].view != envs[1].view


@pytest.mark.parametrize("error", [0.0, 0.5])
def test_the_view_is_the_conditional_mean(error):
    envs = FemtoVectorEnv(4000, "FemtoAged-v0", path_loss_exponent=0, estimation_error=error)
    envs.reset(seed=0)
    truth, view = envs.instances.cross_gain.ravel(), envs.views.cross_gain.ravel()
    for bin_ in np.array_split(np.argsort(view), 5):
        assert truth[bin_].mean() == pytest.approx(view[bin_].mean(), rel=0.02)
    assert np.corrcoef(truth, view)[0, 1] == pytest.approx(0.81 / (1 + error), abs=0.01)


def test_the_leader_sees_the_round_of_report_delay_ago():
    env = FemtoEnv("FemtoAged-v0", path_loss_exponent=0, report_delay=2)
    env.reset(seed=0)
    old = env.instance.cross_gain
    for _ in range(2):
        env.step(np.zeros(120))
    np.testing.assert_allclose(env.view.cross_gain, 0.9**4 * old + 1 - 0.9**4)


@pytest.mark.parametrize("settings", [{"power_cap": 1.0}, {"interference_cap": 1.0}])
def test_purchases_reveal_a_steady_utility_even_when_a_cell_is_rationed(settings):
    envs = FemtoVectorEnv(50, "FemtoHidden-v0", utility_drift=0, **settings)
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        action = rng.uniform(-1, 1, (50, 3, 4, 10))
        action[:, :, 3] *= 0.1
        envs.step(action.reshape(50, -1))
    close = np.isclose(envs.views.utility_gain, envs.instances.utility_gain, rtol=1e-3)
    assert close.mean() > 0.95


def test_utility_drifts_within_its_range_and_the_belief_keeps_up():
    envs = FemtoVectorEnv(500, "FemtoHidden-v0")
    envs.reset(seed=0)
    for _ in range(30):
        before = np.log(envs.instances.utility_gain[..., 0])
        envs.step(np.random.default_rng(0).uniform(-0.1, 0.1, (500, 120)))
    after = np.log(envs.instances.utility_gain[..., 0])
    assert stats.kstest(after.ravel() / np.log(3), "uniform", (-1, 2)).pvalue > 0.01
    assert (after - before)[np.abs(before) < 0.7].std() == pytest.approx(0.1, rel=0.05)
    assert (np.log(envs.views.utility_gain[..., 0]) - after).std() < after.std() / 3


@pytest.mark.parametrize("drift", [0.0, 0.1])
@pytest.mark.parametrize("interference", [False, True])
@pytest.mark.parametrize("error", [0.0, 0.01, 0.5])
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_belief_is_unbiased_in_range_and_better_than_the_prior(
    delay, error, interference, drift
):
    envs = FemtoVectorEnv(
        60,
        "FemtoHidden-v0",
        fading_correlation=0.9,
        report_delay=delay,
        estimation_error=error,
        cell_interference=interference,
        utility_drift=drift,
        action="physical",
    )
    envs.reset(seed=0)
    believed, true = [], []
    for _ in range(15):
        believed.append(envs.views.utility_gain[..., 0])
        true.append(envs.instances.utility_gain[..., 0])
        best = baselines.solve_many(envs.views, gap=1e-2)
        envs.step({key: [getattr(s, key) for s in best] for key in ("assignment", "prices")})
    believed, true = np.array(believed), np.array(true)
    prior_mean = (3 - 1 / 3) / np.log(9)
    assert believed.mean() == pytest.approx(true.mean(), rel=0.1)
    assert np.mean((believed - true) ** 2) < np.mean((prior_mean - true) ** 2)
    # FemtoHidden-v0's own estimates are pinned, and can overshoot.
    if delay or error or interference or not drift:
        assert np.abs(np.log(believed)).max() <= np.log(3) + 1e-9


@given(st.floats(-2, 2), st.floats(0.01, 3))
def test_the_beliefs_update_is_scipys_truncated_normal(low, width):
    mean, variance = _truncated(*map(np.array, (0.3, 0.64, low, low + width)))
    exact = stats.truncnorm((low - 0.3) / 0.8, (low + width - 0.3) / 0.8, 0.3, 0.8)
    assert (mean, variance) == pytest.approx((exact.mean(), exact.var()), abs=1e-7)


def respond(heard, levels):
    """Cells with one user, w = g = h = 1 and slack caps; row j of `heard` is what cell j adds."""
    ones = np.ones((len(levels), 1, 1))
    games = Games(ones, ones[:, 0], ones * np.log(2), np.array([1e9]), 1e9 * ones.ravel())
    prices = 1 / np.array(levels)[:, None]
    games = games._replace(_unreported_gain=np.array(heard)[..., None, None])
    return nash.respond(games, Priced(np.zeros(prices.shape, int), prices), "ration")[:3]


def test_the_equilibrium_solves_the_linear_system_of_best_responses():
    result, converged, _ = respond([[0, 0.5], [0.2, 0]], [4, 5])
    assert converged
    np.testing.assert_allclose(result.power[:, 0], np.linalg.solve([[1, 0.2], [0.5, 1]], [3, 4]))


def test_responses_that_never_settle_are_reported():
    # Each of three cells drowns out the next, so they chase each other round.
    assert not respond(10 * np.roll(np.eye(3), 1, 1), [4, 5, 6])[1]


def test_interference_between_cells_only_lowers_revenue():
    envs = FemtoVectorEnv(
        30, cell_interference=True, macro_radius=100, interference_cap=1e-7, action="physical"
    )
    envs.reset(seed=0)
    instances = envs.instances
    best = baselines.solve_many(instances)
    action = {"assignment": [s.assignment for s in best], "prices": [s.prices for s in best]}
    _, rewards, _, _, info = envs.step(action)
    alone = [play(i, s.assignment, s.prices).revenue for i, s in zip(instances, best, strict=True)]
    assert np.all(rewards <= np.multiply(alone, 1 + 1e-12))
    assert np.mean(rewards) < 0.99 * np.mean(alone)
    assert info["converged"].mean() > 0.8


def test_both_kinds_of_cap_bind_in_the_urban_network():
    envs = FemtoVectorEnv(100, "FemtoUrban-v0")
    envs.reset(seed=0)
    nu, eta = map(
        np.array, zip(*(s.multipliers for s in baselines.solve_many(envs.instances)), strict=True)
    )
    assert 0.2 < (nu > 1e-4).mean() < 0.8
    assert (eta > 1e-4).mean() > 0.5
