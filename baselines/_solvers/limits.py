"""When a solver stops."""

import math
from numbers import Real
from typing import NamedTuple

UNLIMITED = 2**62


class Limits(NamedTuple):
    """The gap to prove, and the most time and search nodes to spend on one instance."""

    gap: float
    seconds: float = math.inf
    nodes: int = UNLIMITED


def checked_limits(gap: float, time_limit: float | None) -> Limits:
    """A user's limits, or an error that names the fault."""
    if not (isinstance(gap, (float, Real)) and 0 <= gap < 1):
        raise ValueError(f"gap must be at least 0 and below 1, got {gap!r}")
    if time_limit is None:
        return Limits(float(gap))
    if not (isinstance(time_limit, (float, Real)) and time_limit >= 0):
        raise ValueError(f"time_limit must be a non-negative number of seconds, got {time_limit!r}")
    return Limits(float(gap), float(time_limit))
