"""The exact solvers. Each is imported when it is first used."""

import contextlib
import functools
import importlib
import math
import time
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

from baselines._solvers.bounds import Bounds, OutOfTime
from baselines._solvers.scaled import Scaled
from baselines._solvers.solution import Solution
from femto_env import Instance, InstanceBatch
from femto_env._checks import check_choice
from femto_env._game import check_instance

METHODS = {
    "oa": ("oa", "solve_oa"),
    "oa-paper": ("oa", "solve_oa_paper"),
    "scip": ("minlp", "solve_scip"),
    "dual": ("dual.driver", "solve_one"),
}


def solve(
    instance: Instance, method: str = "oa", gap: float = 1e-6, time_limit: float | None = None
) -> Solution:
    """Find the assignment and the prices that earn the most, with a proof.

    Args:
        instance: The round.
        method: "oa", "oa-paper", "scip" or "dual".
        gap: Stop once the upper bound is within this share of the revenue.
        time_limit: Seconds, model building included; loading the solver is not. When they run
            out, the solution holds the best decision and the best bound so far.
    """
    check_instance(instance)
    seconds = checked_limits(gap, time_limit)
    solver = _load(method)
    if method == "dual":
        solution: Solution = solver(instance, gap, seconds)
        return solution
    deadline = time.monotonic() + seconds
    bounds = Bounds(Scaled(instance), gap, deadline)
    if not bounds.closed:
        with contextlib.suppress(OutOfTime):
            solver(bounds)
    return bounds.solution()


def solve_many(
    instances: Iterable[Instance],
    method: str = "dual",
    gap: float = 1e-6,
    time_limit: float | None = None,
) -> Sequence[Solution]:
    """Solve each instance as `solve` does, on all cores, and return the solutions in order.

    The instances may differ in shape. `time_limit` holds for each one.
    """
    seconds = checked_limits(gap, time_limit)
    check_choice("method", method, METHODS)
    items = instances if isinstance(instances, InstanceBatch) else list(instances)
    if method == "dual":
        from baselines._solvers.dual.driver import solve_all

        return solve_all(items, gap, seconds)

    from joblib import Parallel, delayed

    jobs = (delayed(solve)(item, method, gap, time_limit) for item in items)
    # Starting the worker processes takes as long as a few dozen small solves.
    return list(Parallel(n_jobs=-1 if len(items) > 32 else 1)(jobs))


@functools.cache
def _load(method: str) -> Callable[..., Any]:
    check_choice("method", method, METHODS)
    module, name = METHODS[method]
    solver: Callable[..., Any] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return solver


def checked_limits(gap: float, time_limit: float | None) -> float:
    """Check both, and return the time limit as a number."""
    if not (isinstance(gap, (float, Real)) and 0 <= gap < 1):
        raise ValueError(f"gap must be at least 0 and below 1, got {gap!r}")
    if time_limit is None:
        return math.inf
    if not (isinstance(time_limit, (float, Real)) and time_limit >= 0):
        raise ValueError(f"time_limit must be a non-negative number of seconds, got {time_limit!r}")
    return float(time_limit)
