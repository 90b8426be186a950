"""The optima of welfare and sum rate, against independent answers."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from baselines import load_policy, solve, solve_many
from femto_env import Instance, InstanceBatch, play
from femto_env.parts import Market
from tests.instances import OBJECTIVES, RATES, assert_sound, first_round, weights

METHODS = "oa", "dual", "scip", "oa-paper"


def enumerated(instance):
    """The best of all assignments, each with its powers from CVXPY."""
    rbs, reach = instance.cross_gain.shape, Market.of(instance).reach
    y, w = cp.Variable(rbs, nonneg=True), cp.Parameter(rbs, nonneg=True)
    rates = [cp.log1p(cp.multiply(instance.sinr_gain[:, f] * reach, y)) for f in range(2)]
    other = cp.Parameter(rbs, nonneg=True)
    caps = [
        cp.sum(cp.multiply(reach * instance.cross_gain / instance.interference_cap, y), 0) <= 1,
        cp.sum(cp.multiply(reach / instance.power_cap[:, None], y), 1) <= 1,
    ]
    total = cp.sum(cp.multiply(w, rates[0]) + cp.multiply(other, rates[1]))
    problem, best = cp.Problem(cp.Maximize(total), caps), 0
    for choice in itertools.product(range(2), repeat=reach.size):
        second = np.reshape(choice, rbs)
        w.value, other.value = (
            weights(instance)[:, 0] * (1 - second),
            weights(instance)[:, 1] * second,
        )
        best = max(best, problem.solve(cp.CLARABEL))
    return best


@pytest.mark.parametrize("objective", RATES)
@pytest.mark.parametrize("seed", range(3))
def test_every_method_matches_enumeration(objective, seed):
    sizes = {"cells": 2, "subchannels": 3, "power_cap": "-21 dBm"}
    instance = first_round("FemtoMixed-v0", seed, **sizes, objective=objective)
    expected = enumerated(instance)
    for method in METHODS:
        solution = solve(instance, method)
        assert_sound(instance, solution)
        assert solution.status == "optimal"
        assert solution.value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_one_cells_best_sum_rate_is_water_filling(method):
    rng = np.random.default_rng(0)
    h, worth = rng.exponential(3, (1, 3, 8)), rng.uniform(0.1, 9, (1, 3, 8))
    caps = {"interference_cap": 1e3, "power_cap": 1, "objective": "sum-rate"}
    instance = Instance(sinr_gain=h, cross_gain=np.ones((1, 8)), utility_gain=worth, **caps)
    level = brentq(lambda level: np.maximum(level - 1 / h.max(1), 0).sum() - 1, 0, 9)
    power, solution = np.maximum(level - 1 / h.max(1), 0), solve(instance, method)
    assert solution.value == pytest.approx(np.log2(1 + power * h.max(1)).sum(), rel=1e-6)
    np.testing.assert_allclose(solution.power, power, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_with_slack_power_only_the_best_welfare_has_one_price_on_each_subchannel(seed):
    """As Kang, Zhang and Motani show."""
    spreads = {}
    for objective in ("revenue", "welfare"):
        instance = first_round("FemtoMixed-v0", seed, power_cap=1, objective=objective)
        solution = solve(instance, "dual", gap=1e-10)
        prices = np.where(solution.assignment >= 0, solution.prices, np.nan)
        spreads[objective] = (np.nanmax(prices, 0) / np.nanmin(prices, 0)).max()
    assert spreads["welfare"] < 1.0001 and spreads["revenue"] > 1.5
    uniform = play(instance, *load_policy("uniform-price")(instance))
    assert uniform.value == pytest.approx(solution.value, rel=1e-3)


def test_a_batch_of_several_objectives_gives_each_its_own():
    instances = [first_round("FemtoMixed-v0", objective=each) for each in OBJECTIVES]
    assert [s.value for s in solve_many(instances)] == [solve(i, "dual").value for i in instances]
    with pytest.raises(ValueError, match="one objective"):
        InstanceBatch.stack(instances)
