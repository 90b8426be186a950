import itertools

import numpy as np
import pytest
from hypothesis import given

from baselines import load_policy, solve
from baselines._policies import HEURISTICS
from baselines._policies.choose_then_price import optimal_prices
from femto_env import FemtoEnv, play
from tests.instances import case, first_round, one_subchannel, wild_instances


def revenue(name, instance):
    return play(instance, *load_policy(name)(instance)).revenue


@pytest.mark.parametrize("name", HEURISTICS)
@given(instance=wild_instances(decades=4.0))
def test_every_heuristic_is_feasible(name, instance):
    outcome = play(instance, *load_policy(name)(instance))
    assert outcome.feasible
    assert (outcome.revenue > 0) == (solve(instance, "dual").revenue > 0)


def test_equal_shares_are_equal_and_leave_no_slot_with_both_caps_slack():
    paper, limited = case("paper"), case("mixed-power-limited")
    outcome = play(paper, *load_policy("best-user")(paper))
    np.testing.assert_allclose(outcome.power * paper.cross_gain, 7.5e-11 / 3)
    outcome = play(limited, *load_policy("best-user")(limited))
    cell_use = outcome.power.sum(1) / limited.power_cap
    fuller = np.maximum(cell_use[:, None], outcome.interference / limited.interference_cap)
    np.testing.assert_allclose(fuller, 1)


def test_round_robin_serves_each_present_user_equally():
    instance, policy = case("ragged"), load_policy("round-robin")
    served = np.array([policy(instance)[0] for _ in range(6)])
    for cell, present in enumerate(instance.sinr_gain.any(-1)):
        counts = (served[:, cell, :1] == np.arange(3)).sum(0)
        np.testing.assert_array_equal(counts, 6 * present / max(present.sum(), 1))


def test_the_constant_action_sells_equal_shares_to_the_first_user():
    env = FemtoEnv()
    action, _ = load_policy("constant", env).predict(env.reset(seed=0)[0])
    assignment, prices = env.decode(action)
    assert not assignment.any()
    sold = play(env.instance, assignment, prices).power * env.instance.cross_gain
    np.testing.assert_allclose(sold, 7.5e-11 / 3)


def test_one_price_has_its_closed_form():
    revenues = [revenue("uniform-price", one_subchannel(cap)) for cap in (0.01, 0.1, 1, 10)]
    assert revenues == pytest.approx([0.5, 0.952381, 1.801802, 2.700270], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_one_price_is_near_a_grid_search_when_power_binds(seed):
    instance = first_round("FemtoMixed-v0", seed, cells=2, subchannels=2, power_cap="-24 dBm")
    prices = load_policy("uniform-price")(instance)[1]
    assert np.all(prices == prices[0])
    grid = np.geomspace(1e9, 1e13, 150)
    grid = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 1, 2)
    best, (k, n), g = 0.0, np.indices((2, 2)), instance.cross_gain
    for choice in itertools.product((-1, 0, 1), repeat=4):
        user = np.reshape(choice, (2, 2))
        level = instance.utility_gain[k, user, n] / (np.log(2) * grid * g)
        power = np.maximum(level - 1 / instance.sinr_gain[k, user, n], 0) * (user >= 0)
        fits = (power.sum(2) <= instance.power_cap).all(1)
        fits &= ((power * g).sum(1) <= instance.interference_cap).all(1)
        best = max(best, ((grid * g * power).sum((1, 2)) * fits).max())
    assert revenue("uniform-price", instance) >= 0.97 * best


def test_largest_gain_is_optimal_only_with_equal_utilities():
    for name, optimal in (("paper-power-limited", True), ("mixed", False)):
        share = revenue("largest-gain", case(name)) / solve(case(name)).revenue
        assert (share > 1 - 1e-6) == optimal


@pytest.mark.parametrize("seed", range(5))
def test_no_single_change_improves_the_local_search(seed):
    instance = first_round("FemtoMixed-v0", seed)
    assignment, prices = load_policy("local-search")(instance)
    found = play(instance, assignment, prices).revenue
    for cell, user, subchannel in np.ndindex(instance.shape):
        changed = assignment.copy()
        changed[cell, subchannel] = user
        assert optimal_prices(instance, changed).revenue <= found * (1 + 1e-6)
