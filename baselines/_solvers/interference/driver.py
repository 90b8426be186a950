"""Runs the proof in threads that can be stopped, and checks its result in the real game."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from baselines._solvers.budget import Budget
from baselines._solvers.interference.local import NEVER
from baselines._solvers.interference.proof import Proof
from baselines._solvers.interference.scaling import Scaling
from baselines._solvers.interrupt import run_stoppable
from baselines._solvers.solution import Solution, status_of
from baselines._support.progress import cores
from femto_env import Instance, Powers
from femto_env._inner import Ints, settle


def solve_one(instance: Instance, budget: Budget, cancel: Ints = NEVER) -> Solution:
    """Solve one round within the budget, or until `cancel[0]` is set."""
    budget, solved = budget.fitted("dual", instance), []
    deadline, stop = time.monotonic() + budget.seconds, np.full(1, budget.seconds == 0, np.int64)
    run_stoppable(
        lambda: solved.append(_solve(instance, budget, stop)),
        lambda: stop.fill(1),
        lambda: cancel[0] or time.monotonic() >= deadline,
    )
    return solved[0]


def solve_all(instances: Sequence[Instance], budget: Budget) -> list[Solution]:
    """Solve rounds of any shapes on all cores."""
    cancel, solved, count = np.zeros(1, np.int64), list[Solution | None](), cores()

    def solve(index: int) -> Solution | None:
        return None if cancel[0] else solve_one(instances[index], budget, cancel)

    def solve_each() -> None:
        with ThreadPoolExecutor(count) as pool:
            solved.extend(pool.map(solve, range(len(instances))))

    run_stoppable(solve_each, lambda: cancel.fill(1))
    return [solution for solution in solved if solution is not None]


def _solve(instance: Instance, budget: Budget, stop: Ints) -> Solution:
    scaling = Scaling(instance)
    unit = scaling.unit or 1.0
    proof = Proof(scaling.network, scaling.loose_bound / unit, budget, stop)
    proof.run()
    decision = scaling.decision(proof.best.y)
    played = settle(instance, Powers(decision.assignment, decision.power))
    value, bound = float(played.value), float(max(played.value, proof.bound * unit))
    history = [(value, bound)]
    if proof.root != (proof.best.value, proof.bound):
        history.insert(0, (min(value, proof.root[0] * unit), max(bound, proof.root[1] * unit)))
    # Under a time limit the boxes are counted out beforehand, so the search may end a little early.
    status = status_of(value, bound, budget.gap, budget.seconds < np.inf)
    return Solution(
        *decision, float(played.revenue), bound, status, history, None, value, played.power
    )
