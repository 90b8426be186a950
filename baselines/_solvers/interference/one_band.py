"""Rounds of one subchannel, such as gain matrices. No cap ties them, so many go in one call."""

import numpy as np

from baselines._solvers.interference.entries import prove_apart
from baselines._solvers.interference.scaling import Scaling
from baselines._solvers.interference.starts import each_alone
from baselines._solvers.jit import compiling
from baselines._solvers.limits import Limits
from baselines._solvers.solution import Solution, status_of
from femto_env import InstanceBatch, Powers
from femto_env._inner import Ints, settle

_KEPT, _LEAST_GAP = 0.05, 1e-9
"""The share of the gap that is kept for rounding."""


def prove_bands(rounds: InstanceBatch, limits: Limits, stop: Ints) -> list[Solution]:
    """Each round gets the nodes of `limits`. No clock is read."""
    scaling, gap = Scaling(rounds), (1 - _KEPT) * max(limits.gap, _LEAST_GAP)
    y, bounds = scaling.network.least.copy(), np.zeros(len(rounds))
    starts = each_alone(y.shape[1])
    prove_apart(tuple(scaling.network), y, starts, gap, limits.nodes, stop, bounds)
    decision = scaling.decision(y)
    played = settle(rounds, Powers(decision.assignment, decision.power))
    bounds = np.minimum(bounds * scaling.unit, scaling.loose_bound).clip(min=played.value)
    totals = zip(played.revenue.tolist(), played.value.tolist(), bounds.tolist(), strict=True)
    solved = []
    for index, (revenue, value, bound) in enumerate(totals):
        users, prices, power = (
            decision.assignment[index],
            decision.prices[index],
            played.power[index],
        )
        status, history = status_of(value, bound, limits.gap), [(value, bound)]
        solved.append(Solution(users, prices, revenue, bound, status, history, None, value, power))
    return solved


with compiling("the proof for one subchannel"):
    _LINKS = InstanceBatch.from_gain_matrix([[[1]]], rows="receivers", noise_power=1, power_cap=1)
    prove_bands(_LINKS, Limits(nodes=1), np.zeros(1, np.int64))
