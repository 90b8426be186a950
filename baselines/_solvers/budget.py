"""Solving round after round without hanging on a hard one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines._solvers import solve_many_within, solve_within
from baselines._solvers.limits import UNLIMITED, Limits, checked_limits
from baselines._solvers.solution import Solution, revenues, status_of, upper_bounds
from femto_env import Episode, Instance
from femto_env._inner import Floats, Shape

PROVEN = 1e-6
"""Up to this gap, the best revenue found counts as the optimum."""
# A node of the dual method costs time in proportion to the links.
_DUAL_LINK_NODES, _LEAST_DUAL_NODES = 500_000, 50
# The paper's algorithm has limits of its own.
_SCIP_NODES = {"oa": 100, "scip": 5000}


@dataclass(frozen=True)
class Budget:
    """The gap to prove, and seconds for each round or episode.

    With no time limit, a number of search nodes bounds the work. That does not depend on the clock,
    so scores repeat on any machine.
    """

    gap: float = PROVEN
    time_limit: float | None = None

    def __post_init__(self) -> None:
        checked_limits(self.gap, self.time_limit)

    def prove(self, instance: Instance | Episode, method: str) -> Solution:
        """What `method` finds. Where its nodes run out, the dual method has a try too."""
        first = solve_within(instance, method, self._limits(method, instance.shape))
        return self._finish(instance, method, first)

    def prove_many(self, instances: Sequence[Any], method: str = "dual") -> Sequence[Solution]:
        """`prove` for instances of one shape, on all cores."""
        solved = solve_many_within(instances, method, self._limits(method, instances[0].shape))
        if method not in _SCIP_NODES:
            return solved
        return [self._finish(i, method, s) for i, s in zip(instances, solved, strict=True)]

    def _limits(self, method: str, shape: Shape) -> Limits:
        if self.time_limit is not None:
            return Limits(float(self.gap), float(self.time_limit))
        nodes = max(_LEAST_DUAL_NODES, _DUAL_LINK_NODES // math.prod(shape))
        return Limits(
            float(self.gap), nodes=nodes if method == "dual" else _SCIP_NODES.get(method, UNLIMITED)
        )

    def _finish(self, instance: Instance | Episode, method: str, first: Solution) -> Solution:
        if method not in _SCIP_NODES or first.status == "optimal" or self.time_limit is not None:
            return first
        second = self.prove(instance, "dual")
        best = max(first, second, key=lambda solution: solution.revenue)
        bound = max(best.revenue, min(first.upper_bound, second.upper_bound))
        status = status_of(best.revenue, bound, self.gap, False)
        return replace(best, upper_bound=bound, status=status)


def optima_and_gaps(solutions: Sequence[Solution]) -> tuple[Floats, Floats]:
    """Each optimum with a gap of 0, or else the upper bound with the gap that is left."""
    found, bounds = revenues(solutions), upper_bounds(solutions)
    proven = bounds - found <= PROVEN * found
    gaps = np.divide(bounds - found, bounds, out=np.zeros(len(found)), where=~proven)
    return np.where(proven, found, bounds), gaps
