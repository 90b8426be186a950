"""The outcome of a round: demand, rationing and bad decisions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import baselines
from femto_env import Instance, play
from tests.instances import GOOD_FIELDS, best_response, case, wild_instances


def test_demand_maximises_each_users_utility():
    instance = case("mixed")
    assignment, prices = np.ones((3, 10), int), np.full((3, 10), 8e9)
    demand = play(instance, assignment, prices).demand
    assert 0 < np.count_nonzero(demand) < demand.size
    for (k, n), asked in np.ndenumerate(demand):
        worth, gain = instance.utility_gain[k, 1, n], instance.sinr_gain[k, 1, n]
        cost = prices[k, n] * instance.cross_gain[k, n]
        best = minimize_scalar(
            lambda p, w=worth, h=gain, c=cost: c * p - w * np.log2(1 + p * h),
            bounds=(0, 1e-2),
            options={"xatol": 1e-14},
        )
        assert asked == pytest.approx(best.x, rel=1e-5, abs=1e-12)


def test_rationing_scales_cells_first_and_then_subchannels():
    instance = Instance(
        sinr_gain=np.ones((2, 1, 2)),
        cross_gain=np.ones((2, 2)),
        utility_gain=np.log(2),
        interference_cap=[2, 10],
        power_cap=[4, 10],
    )
    prices = 1 / np.array([[7.0, 3.0], [2.0, 2.0]])
    outcome = play(instance, np.zeros((2, 2), int), prices)
    np.testing.assert_allclose(outcome.demand, [[6, 2], [1, 1]])
    np.testing.assert_allclose(outcome.power, [[1.5, 1], [0.5, 1]])
    np.testing.assert_allclose(outcome.interference, [2, 2])
    np.testing.assert_allclose(outcome.rates, np.log2([[2.5, 2], [1.5, 2]]))
    assert outcome.revenue == pytest.approx(1.5 / 7 + 1 / 3 + 0.25 + 0.5)
    assert outcome.cost == pytest.approx((8 / 4 - 1) + (7 / 2 - 1))
    assert not outcome.feasible


@given(wild_instances(), st.integers(0, 2**32))
def test_no_decision_breaks_a_cap_or_beats_the_optimum(instance, seed):
    rng, optimum = np.random.default_rng(seed), baselines.solve(instance, "dual")
    assignment = rng.integers(-1, instance.shape[1], optimum.prices.shape)
    assignment = np.where(rng.random(assignment.shape) < 0.7, optimum.assignment, assignment)
    prices = (optimum.prices + 1e-30) * np.exp(
        rng.choice([0.01, 2]) * rng.normal(size=assignment.shape)
    )
    outcome = play(instance, assignment, prices)
    expected = best_response(instance, assignment, prices)
    np.testing.assert_allclose(outcome.demand, expected, rtol=1e-6)
    assert np.all(outcome.power.sum(1) <= instance.power_cap * (1 + 2e-9))
    assert np.all(outcome.interference <= instance.interference_cap * (1 + 2e-9))
    assert outcome.value <= optimum.upper_bound * (1 + 1e-8)
    assert outcome.utilities.min() >= -1e-12 * instance.utility_gain.max()


@pytest.mark.parametrize("name", ["paper", "zero-caps", "ragged"])
@pytest.mark.parametrize("price", [0.0, np.inf])
def test_a_price_of_zero_or_infinity_earns_nothing_and_yields_no_nan(name, price):
    instance = case(name)
    rbs = instance.cross_gain.shape
    outcome = play(instance, np.ones(rbs, int), np.full(rbs, price))
    assert outcome.revenue == 0
    assert outcome.feasible == (price > 0)
    assert np.isinf(outcome.demand).any() == (price == 0)
    assert all(np.isfinite(value).all() for value in outcome[1:])


@pytest.mark.parametrize(
    ("assignment", "prices", "cause"),
    [
        (np.zeros((2, 3)), np.ones((2, 4)), "assignment must have shape"),
        (np.full((2, 4), 3), np.ones((2, 4)), "a user from 0 to 2"),
        (np.full((2, 4), 0.5), np.ones((2, 4)), "a user from 0 to 2"),
        (np.zeros((2, 4)), -np.ones((2, 4)), "prices must be non-negative"),
        (np.zeros((2, 4)), np.full((2, 4), np.nan), "is NaN"),
    ],
)
def test_a_bad_decision_names_its_fault(assignment, prices, cause):
    with pytest.raises(ValueError, match=cause):
        play(Instance(**GOOD_FIELDS), assignment, prices)
