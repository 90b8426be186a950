"""When a solver stops."""

import math
from numbers import Real
from typing import Any, NamedTuple

from baselines._solvers.neighbours import has_neighbours

PROVEN = 1e-6
"""Up to this gap, the best value found counts as the optimum."""

UNLIMITED, BY_SIZE, AMPLE = 2**62, -1, -2
"""`AMPLE` nodes are unlimited, except where cells hear each other: that search may never end."""
_WORK = {BY_SIZE: 2.0, AMPLE: 30.0}
"""Roughly the seconds that it then gets."""
# A node of the dual method costs time in proportion to the links.
_DUAL_LINK_NODES, _LEAST_DUAL_NODES = 500_000, 50
# The paper's algorithm has limits of its own.
SCIP_NODES = {"oa": 100, "scip": 5000}


class Limits(NamedTuple):
    """The gap to prove, and the most seconds and search nodes for each round or episode.

    By default the size decides the nodes. No clock is read then, so scores repeat on any machine.
    """

    gap: float = PROVEN
    seconds: float = math.inf
    nodes: int = BY_SIZE

    @classmethod
    def of(cls, gap: float, time_limit: float | None, nodes: int = BY_SIZE) -> "Limits":
        """A user's limits, or an error that names the fault. A time limit replaces the nodes."""
        if not (isinstance(gap, (float, Real)) and 0 <= gap < 1):
            raise ValueError(f"gap must be at least 0 and below 1, got {gap!r}")
        if time_limit is None:
            return cls(float(gap), math.inf, nodes)
        if not (isinstance(time_limit, (float, Real)) and time_limit >= 0):
            raise ValueError(
                f"time_limit must be a non-negative number of seconds, got {time_limit!r}"
            )
        return cls(float(gap), float(time_limit), UNLIMITED)

    def fitted(self, method: str, game: Any) -> "Limits":
        """With the nodes that `method` gets for a round or an episode."""
        nodes = self.nodes
        if nodes in _WORK and method == "dual" and has_neighbours(game):
            nodes = int(_WORK[nodes] * boxes_a_second(*game.shape[-3:-1]))
        elif nodes == BY_SIZE and method == "dual":
            nodes = max(_LEAST_DUAL_NODES, _DUAL_LINK_NODES // math.prod(game.shape))
        elif nodes in _WORK:
            nodes = SCIP_NODES.get(method, UNLIMITED) if nodes == BY_SIZE else UNLIMITED
        return Limits(self.gap, self.seconds, nodes)


def boxes_a_second(cells: int, users: int) -> float:
    """A rough pace of the search where cells hear each other. Its nodes are boxes of powers."""
    return 6e7 / (cells * cells * users + 40)
