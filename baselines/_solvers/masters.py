"""The two OA master problems. Each keeps every cut that it has been given."""

from abc import ABC, abstractmethod

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from baselines._solvers.bounds import Bounds
from baselines._solvers.scip_model import AssignmentModel
from femto_env._types import Bools, Floats, Ints

_STEEPEST = 1e6
_SAME_SLOPE = 1e-8
_PAPER_NODES = 5000


class Master(ABC):
    """A mixed-integer linear relaxation that cuts tighten."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds, self.problem = bounds, bounds.problem
        # A row for each iteration. An infinite intercept marks a tangent that repeats an earlier one.
        self._slopes = self._intercepts = np.empty((0, len(self.problem.top)))

    @abstractmethod
    def cut(self, links: Ints, multipliers: Floats) -> None:
        """Take in a primal that assigned `links` and ended with these multipliers on the caps."""

    @abstractmethod
    def build(self) -> AssignmentModel:
        """The model with all cuts so far."""

    def _add_tangents(self, marginal: Floats) -> None:
        """Store t ≤ slope·y + intercept where each link's marginal revenue is `marginal`."""
        problem = self.problem
        # No tangent is steeper than the one at y = 0, or flatter than the one at y = 1.
        steepest = np.minimum(1 / problem.alpha, _STEEPEST)
        slope = np.clip(marginal / problem.top, problem.alpha, steepest)
        repeated = (np.abs(self._slopes / slope - 1) < _SAME_SLOPE) & np.isfinite(self._intercepts)
        intercept = problem.surplus(slope * problem.top) / problem.top
        intercept[repeated.any(0)] = np.inf
        self._slopes = np.vstack([self._slopes, slope])
        self._intercepts = np.vstack([self._intercepts, intercept])

    def _rows(self, allowed: Bools | bool = True) -> list[tuple[int, float, float]]:
        """(link, slope, intercept) of each stored tangent."""
        kept = np.isfinite(self._intercepts) & allowed
        columns = np.nonzero(kept)[1], self._slopes[kept], self._intercepts[kept]
        return list(zip(*(column.tolist() for column in columns), strict=True))


class PerspectiveMaster(Master):
    """Cuts every user of a slot with r ≤ π·y + a·max over y of (r(y) - π·y).

    It leaves out links that cannot beat the incumbent, and caps that have never bound. Without
    those caps SCIP can solve unconnected subchannels apart, so their trees do not multiply.
    """

    def __init__(self, bounds: Bounds) -> None:
        super().__init__(bounds)
        self._caps = np.zeros(self.problem.loads.shape[0], bool)
        self._bound_if_used = np.where(self.problem.undominated(), np.inf, -np.inf)

    def cut(self, links: Ints, multipliers: Floats) -> None:
        problem = self.problem
        binding = multipliers > 1e-9 * self.bounds.lower / problem.unit
        self._caps |= binding
        marginal = problem.loads.T @ (multipliers * binding)
        surplus = problem.surplus(marginal)
        best = problem.slot_maxima(surplus)
        bound = multipliers.sum() + best.sum()
        self._bound_if_used = np.minimum(self._bound_if_used, bound - best[problem.slots] + surplus)
        self._add_tangents(marginal)

    def build(self) -> AssignmentModel:
        allowed = self._bound_if_used >= self.bounds.lower / self.problem.unit * (1 - 1e-9)
        master = AssignmentModel(self.bounds, allowed, self._caps)
        model, t, y, a = master.model, master.t, master.y, master.a
        for i, slope, intercept in master.timed(self._rows(allowed)):
            model.addCons(t[i] - slope * y[i] - intercept * a[i] <= 0)
        # This relaxation is nearly integral, so the two cost more time than they save.
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        return master


class PaperMaster(Master):
    """The paper's problem (11): big-M, with each demand replaced by its tangent in the price.

    Revenue is affine in the price, so `t` stands in for the price. Summing the links' tangents
    over a cap gives the paper's rows; keeping them apart is at least as tight.
    """

    def cut(self, links: Ints, multipliers: Floats) -> None:
        # An unassigned link sits at the price where its demand ends.
        marginal = self.problem.top / self.problem.alpha
        marginal[links] = (self.problem.loads.T @ multipliers)[links]
        self._add_tangents(marginal)

    def build(self) -> AssignmentModel:
        master = AssignmentModel(self.bounds)
        for i, slope, intercept in master.timed(self._rows()):
            master.model.addCons(master.t[i] - slope * master.y[i] <= intercept)
        master.model.setParam("limits/totalnodes", _PAPER_NODES)
        master.model.setHeuristics(SCIP_PARAMSETTING.FAST)
        return master
