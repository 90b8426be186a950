"""The exact solvers. Each is imported when it is first used."""

import contextlib
import functools
import importlib
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from baselines._solvers.bounds import Bounds, OutOfTime
from baselines._solvers.limits import AMPLE, BY_SIZE, SCIP_NODES, Limits
from baselines._solvers.neighbours import has_neighbours
from baselines._solvers.solution import Solution, joined, status_of
from baselines._support.progress import cores, loading
from femto_env import Episode, Instance, InstanceBatch
from femto_env._inner import check_choice, check_instance, linked

BEST_KNOWN = "best-known"
METHODS = {
    "oa": ("oa", "solve_oa"),
    "oa-paper": ("oa", "solve_oa_paper"),
    "scip": ("minlp", "solve_scip"),
    "dual": ("dual.driver", "solve_one"),
    BEST_KNOWN: ("dual.driver", "solve_one"),
}
_COMPILED = "dual", BEST_KNOWN
_WITH_NEIGHBOURS = {
    "scip": ("minlp", "solve_with_neighbours"),
    "dual": ("interference.driver", "solve_one"),
    BEST_KNOWN: ("interference.driver", "search_one"),
}


def solve(
    instance: Instance | Episode,
    method: str | None = None,
    gap: float = 1e-6,
    time_limit: float | None = None,
) -> Solution:
    """Find the assignment and the prices that maximise the instance's objective, with a proof.

    Args:
        instance: The round, or an episode, whose optimum is that in hindsight.
        method: "oa", "oa-paper", "scip" or "dual". By default it is "oa", or "dual" if the
            instance has neighbour gains. "best-known" is a long search for networks that are too
            large to prove. Its result does not depend on `gap`, and its bound is valid but loose.
        gap: Stop once the upper bound is within this share of the value.
        time_limit: Seconds, model building included; loading the solver is not. When they run
            out, the solution holds the best decision and the best bound so far. With neighbour
            gains and no limit, "dual" stops after about half a minute's worth of search nodes.
    """
    _check(instance)
    method = method_for(method, has_neighbours(instance))
    return prove(instance, Limits.of(gap, time_limit, AMPLE), method)


def solve_many(
    instances: Iterable[Instance | Episode],
    method: str = "dual",
    gap: float = 1e-6,
    time_limit: float | None = None,
) -> Sequence[Solution]:
    """Solve each instance as `solve` does, on all cores, and return the solutions in order.

    The instances may differ in shape. `time_limit` holds for each one.
    """
    return prove_many(instances, Limits.of(gap, time_limit, AMPLE), method)


def method_for(method: str | None, neighbours: bool, field: str = "method") -> str:
    """The method that a user named, if it applies, or else the default."""
    if method is None:
        return "dual" if neighbours else "oa"
    check_choice(field, method, METHODS)
    if neighbours and method.startswith("oa"):
        raise ValueError(
            f"{method!r} cannot solve rounds with neighbour_gain: its cuts need a concave value, "
            'and interference between cells takes that away; use "dual" or "scip"'
        )
    return method


def prove(instance: Instance | Episode, limits: Limits, method: str = "dual") -> Solution:
    """`solve` within limits. Where the default nodes run out, the dual method has a try too."""
    _check(instance)
    first = _solve(instance, limits, method)
    if limits.nodes != BY_SIZE or method not in SCIP_NODES or first.status == "optimal":
        return first
    second = prove(instance, limits)
    best = max(first, second, key=lambda solution: solution.value)
    bound = max(best.value, min(first.upper_bound, second.upper_bound))
    return replace(best, upper_bound=bound, status=status_of(best.value, bound, limits.gap))


def _check(instance: object) -> None:
    if not isinstance(instance, (Instance, Episode)):
        check_instance(instance)


def _solve(instance: Instance | Episode, limits: Limits, method: str) -> Solution:
    if neighbours := has_neighbours(instance):
        method_for(method, neighbours)
    elif method == BEST_KNOWN:
        method, limits = "dual", Limits(seconds=limits.seconds)
    if isinstance(instance, Episode):
        if not linked(instance):
            return _round_by_round(instance, method, limits)
        if neighbours:
            with loading():
                from baselines._solvers.interference.stores import solve_with_stores

            return solve_with_stores(instance, limits, lambda e: prove(e, limits, method))
        if method == "dual":
            with loading():
                from baselines._solvers.hindsight.search import solve_episode

            return solve_episode(instance, limits.fitted(method, instance))
    solver, limits = load_solver(method, neighbours), limits.fitted(method, instance)
    if method in _COMPILED:
        solution: Solution = solver(instance, limits)
        return solution
    bounds = Bounds(instance, limits)
    if not bounds.closed:
        with contextlib.suppress(OutOfTime):
            solver(bounds)
    return bounds.solution()


def prove_many(
    instances: Iterable[Instance | Episode], limits: Limits, method: str = "dual"
) -> Sequence[Solution]:
    """`solve_many` within limits."""
    check_choice("method", method, METHODS)
    items: Any = instances if isinstance(instances, InstanceBatch) else list(instances)
    if method in _COMPILED:
        return _in_threads(items, limits, method)
    from joblib import Parallel, delayed

    jobs = (delayed(prove)(item, limits, method) for item in items)
    # Starting the worker processes takes as long as a few dozen small solves.
    return list(Parallel(n_jobs=cores() if len(items) > 32 else 1)(jobs))


def _in_threads(items: Any, limits: Limits, method: str) -> Sequence[Solution]:
    if isinstance(items, InstanceBatch):
        kinds = {has_neighbours(items)}
    elif all(isinstance(item, Instance) for item in items):
        kinds = {item.neighbour_gain is not None for item in items}
    else:
        return [prove(item, limits, method) for item in items]
    if len(kinds) > 1:
        parts = {k: [item for item in items if has_neighbours(item) == k] for k in kinds}
        solved = {kind: iter(_in_threads(part, limits, method)) for kind, part in parts.items()}
        return [next(solved[has_neighbours(item)]) for item in items]
    solver = load_solver(method, True in kinds)
    solve_all: Callable[..., Sequence[Solution]] = sys.modules[solver.__module__].solve_all
    if True in kinds:
        return solve_all(items, limits, solver)
    return solve_all(items, Limits(seconds=limits.seconds) if method == BEST_KNOWN else limits)


def _round_by_round(episode: Episode, method: str, limits: Limits) -> Solution:
    """With no store, the rounds do not touch."""
    load_solver(method, has_neighbours(episode))
    deadline, solved = time.monotonic() + limits.seconds, []
    for index, instance in enumerate(episode.rounds):
        seconds = max(0.0, deadline - time.monotonic()) / (len(episode.rounds) - index)
        solved.append(_solve(instance, limits._replace(seconds=seconds), method))
    return joined(solved, limits.gap)


@functools.cache
def load_solver(method: str, neighbours: bool = False) -> Callable[..., Any]:
    """Import a method, which takes longer than most solves."""
    module, name = (_WITH_NEIGHBOURS if neighbours else METHODS)[method_for(method, neighbours)]
    with loading():
        solver: Callable[..., Any] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return solver
