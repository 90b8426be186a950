"""Runs a proof or a search in threads that can be stopped, and plays its result."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from baselines._solvers.interference.local import NEVER, explored
from baselines._solvers.interference.proof import Proof, boxes_a_second
from baselines._solvers.interference.scaling import Scaling
from baselines._solvers.interference.starts import thorough
from baselines._solvers.interrupt import run_stoppable
from baselines._solvers.limits import Limits
from baselines._solvers.solution import Solution, status_of
from baselines._support.progress import cores, loading
from femto_env import Instance, InstanceBatch, Powers
from femto_env._inner import Floats, Ints, settle

_CLIMBED, _PART = 1e-6, 8192
_SECONDS, _AMPLE_SECONDS = 2.0, 30.0
"""Roughly what a proof gets by default, and in `solve`. It might otherwise never end."""
Solver = Callable[[Instance, Limits, Ints], Solution]
"""Its last argument is a flag, which is set to stop it."""


def solve_one(instance: Instance, limits: Limits, cancel: Ints = NEVER) -> Solution:
    """Solve one round within the limits, or until `cancel[0]` is set."""
    if _is_one_band(instance, limits):
        return _solve_bands(InstanceBatch.stack([instance]), limits, cancel)[0]
    return _in_time(_prove, instance, _with_boxes(instance, limits), cancel)


def _with_boxes(game: Instance | InstanceBatch, limits: Limits) -> Limits:
    pace = boxes_a_second(game.shape[-3], game.shape[-2], game.sinr_cap is not None)
    return limits.within(int(_SECONDS * pace), int(_AMPLE_SECONDS * pace))


def _is_one_band(game: Instance | InstanceBatch, limits: Limits) -> bool:
    return game.shape[-1] == 1 and limits.seconds == np.inf


def _solve_bands(rounds: InstanceBatch, limits: Limits, cancel: Ints = NEVER) -> list[Solution]:
    with loading():
        from baselines._solvers.interference.one_band import prove_bands

    stop, solved, limits = np.zeros(1, np.int64), list[Solution](), _with_boxes(rounds, limits)
    # A proof's time grows about twofold with each link, and small parts keep the cores level.
    size = max(1, min(_PART >> rounds.shape[1], -(-len(rounds) // cores())))

    def solve(start: int) -> list[Solution]:
        return [] if stop[0] and start else prove_bands(rounds[start : start + size], limits, stop)

    def solve_each() -> None:
        with ThreadPoolExecutor(cores()) as pool:
            solved.extend(chain.from_iterable(pool.map(solve, range(0, len(rounds), size))))

    run_stoppable(solve_each, lambda: stop.fill(1), lambda: cancel[0])
    return solved


def search_one(instance: Instance, limits: Limits, cancel: Ints = NEVER) -> Solution:
    """The same for the best known decision, with no proof."""
    return _in_time(_search, instance, limits, cancel)


def solve_all(
    instances: Sequence[Instance], limits: Limits, solver: Solver = solve_one
) -> list[Solution]:
    """Solve rounds of any shapes on all cores."""
    if solver is solve_one and _is_one_band(instances[0], limits):
        with suppress(ValueError):  # Unlike rounds do not stack.
            instances = InstanceBatch.stack(instances)
        if isinstance(instances, InstanceBatch):
            return _solve_bands(instances, limits)
    cancel, solved, count = np.zeros(1, np.int64), list[Solution | None](), cores()

    def solve(index: int) -> Solution | None:
        return None if cancel[0] else solver(instances[index], limits, cancel)

    def solve_each() -> None:
        with ThreadPoolExecutor(count) as pool:
            solved.extend(pool.map(solve, range(len(instances))))

    run_stoppable(solve_each, lambda: cancel.fill(1))
    return [solution for solution in solved if solution is not None]


def search_all(instances: Sequence[Instance], limits: Limits) -> list[Solution]:
    """The same with `search_one`."""
    return solve_all(instances, limits, search_one)


def _in_time(solver: Solver, instance: Instance, limits: Limits, cancel: Ints) -> Solution:
    deadline, stop = time.monotonic() + limits.seconds, np.full(1, limits.seconds == 0, np.int64)
    solved = []
    run_stoppable(
        lambda: solved.append(solver(instance, limits, stop)),
        lambda: stop.fill(1),
        lambda: cancel[0] or time.monotonic() >= deadline,
    )
    return solved[0]


def _prove(instance: Instance, limits: Limits, stop: Ints) -> Solution:
    scaling = Scaling(instance)
    unit = scaling.unit or 1.0
    proof = Proof(scaling.network, scaling.loose_bound / unit, limits, stop)
    proof.run()
    solution = _played(instance, scaling, proof.best.y, proof.bound * unit)
    value, bound = solution.value, solution.upper_bound
    if proof.root != (proof.best.value, proof.bound):
        root = min(value, proof.root[0] * unit), max(bound, proof.root[1] * unit)
        solution.history.insert(0, root)
    # Under a time limit the boxes are counted out beforehand, so the search may end a little early.
    return replace(solution, status=status_of(value, bound, limits.gap, limits.seconds < np.inf))


def _search(instance: Instance, limits: Limits, stop: Ints) -> Solution:
    scaling = Scaling(instance)
    cells = instance.shape[0]
    # An SINR cap makes more local optima, and a small network can afford more starts.
    effort = 1 if instance.sinr_cap is None else max(1, 300 // cells**2)
    found = explored(scaling.network, thorough(cells, effort), _CLIMBED, stop)
    solution = _played(instance, scaling, found.y, scaling.loose_bound)
    status = status_of(solution.value, solution.upper_bound, limits.gap, bool(stop[0]))
    return solution if status == "stalled" else replace(solution, status=status)


def _played(instance: Instance, scaling: Scaling, y: Floats, bound: float) -> Solution:
    decision = scaling.decision(y)
    played = settle(instance, Powers(decision.assignment, decision.power))
    value, revenue = float(played.value), float(played.revenue)
    bound = max(value, float(bound))
    history = [(value, bound)]
    return Solution(*decision, revenue, bound, "unproven", history, None, value, played.power)
