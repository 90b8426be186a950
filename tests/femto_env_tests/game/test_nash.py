"""The users' equilibrium where cells hear each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import femto_env
from femto_env import FemtoVectorEnv, Instance, parts, play
from femto_env._game import nash
from femto_env._game.decision import Priced
from femto_env._game.instance import Games
from femto_env.parts import Market
from tests.by_hand import is_equilibrium
from tests.instances import wild_instances, with_neighbours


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


def test_of_several_equilibria_the_one_in_which_all_buy_is_played():
    gains = [[1, 5], [5, 1]]
    instance = Instance.from_gain_matrix(gains, rows="receivers", noise_power=0.1, power_cap=9)
    both, wanted = np.zeros((2, 1), int), np.array([[1.0], [0.8]])
    prices = femto_env.prices_for(instance, both, wanted)
    assert is_equilibrium(instance, both, prices, np.array([[5.0], [0]]))
    np.testing.assert_allclose(play(instance, both, prices).power, wanted)


def test_where_not_all_can_buy_the_users_respond_to_each_other():
    gains = [[1, 0.01], [0.9, 1]]
    instance = Instance.from_gain_matrix(gains, rows="receivers", noise_power=0.1, power_cap=9)
    both, prices = np.zeros((2, 1), int), 1 / np.log(2) / np.array([[2.1], [1.0]])
    np.testing.assert_allclose(play(instance, both, prices).power, [[2], [0]], atol=1e-9)


@pytest.mark.filterwarnings("ignore:these prices look like powers")
@given(instance=wild_instances(3, 2, 3), seed=st.integers(0, 99))
def test_any_prices_keep_the_caps(instance, seed):
    instance, rng = with_neighbours(instance, seed), np.random.default_rng(seed)
    market, rbs = Market.of(instance), instance.cross_gain.shape
    assignment = rng.integers(-1, instance.shape[1], rbs)
    sold = market.reach * instance.cross_gain * rng.random(rbs)
    outcome = play(instance, assignment, market.prices(assignment, sold) * rng.uniform(0.3, 3, rbs))
    assert max(use.max() for use in parts.cap_uses(instance, outcome.power)) <= 1 + 1e-8
    assert np.isfinite(outcome.value)
