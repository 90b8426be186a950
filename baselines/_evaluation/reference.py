"""The solver that proves the optima, and plays them as one more policy."""

from collections.abc import Callable, Sequence

import numpy as np

from baselines._evaluation.alone import timed
from baselines._evaluation.tally import Columns, Tally
from baselines._solvers.budget import Budget, optima_and_gaps
from baselines._solvers.solution import Solution, decisions
from femto_env import InstanceBatch, play
from femto_env._inner import Floats, Lockstep, trusted_batch

_WORTH_THREADS = 16


class EachRound:
    """Proves each round as it comes."""

    def __init__(
        self,
        episodes: Lockstep,
        method: str,
        budget: Budget,
        advance: Callable[[float], None],
        samples: int,
    ) -> None:
        self._simulator, self._how = episodes.join("physical"), (method, budget, samples, advance)
        self.tally = Tally(self._simulator)
        self._proofs: list[tuple[Floats, Floats]] = []

    def step(self) -> None:
        solutions, seconds = _solve(trusted_batch(self._simulator.round.truth), *self._how)
        action = dict(zip(("assignment", "prices"), decisions(solutions), strict=True))
        self.tally.add(self._simulator.step(action)[-1], seconds)
        self._proofs.append(optima_and_gaps(solutions))

    def proof(self) -> Columns:
        """Each round's optimum and gap."""
        optimum, gap = np.transpose(self._proofs, (1, 2, 0))
        return {"optimum": optimum, "gap": gap}


class Hindsight:
    """Proves each whole episode before its first round."""

    def __init__(
        self, episodes: Lockstep, method: str, budget: Budget, advance: Callable[[float], None]
    ) -> None:
        self._simulator = episodes.join("physical")
        self.tally, rounds = Tally(self._simulator), self._simulator.scenario.rounds
        solutions, seconds, parts = [], [], []
        for episode in episodes.episodes():
            solution, taken = timed(budget.prove, episode, method)
            power = play(episode, solution.assignment, solution.prices).power
            paid = (solution.prices * episode.rounds.cross_gain * power).sum((1, 2))
            solutions.append(solution)
            seconds.append(taken / rounds)
            parts.append(paid if paid.any() else np.ones(rounds))
            advance(rounds)
        self._decisions, self._seconds = decisions(solutions), np.array(seconds)
        self._parts, self._proofs = np.array(parts), optima_and_gaps(solutions)

    def step(self) -> None:
        assignment, prices = (each[:, len(self.tally)] for each in self._decisions)
        info = self._simulator.step({"assignment": assignment, "prices": prices})[-1]
        self.tally.add(info, self._seconds)

    def proof(self) -> Columns:
        """The episode's optimum, spread over its rounds as it was earned, and its gap."""
        optimum, gap = (each[:, None] for each in self._proofs)
        spread = optimum * self._parts / self._parts.sum(1, keepdims=True)
        return {"optimum": spread, "gap": np.broadcast_to(gap, spread.shape)}


def _solve(
    instances: InstanceBatch,
    method: str,
    budget: Budget,
    samples: int,
    advance: Callable[[float], None],
) -> tuple[Sequence[Solution], float | Floats]:
    """The solutions, and the seconds that a single solve takes."""
    at_once = method == "dual" and len(instances) >= max(_WORTH_THREADS, 2 * samples)
    solutions, seconds = [], []
    for instance in instances[:samples] if at_once else instances:
        solution, taken = timed(budget.prove, instance, method)
        solutions.append(solution)
        seconds.append(taken)
        advance(not at_once)
    if not at_once:
        return solutions, np.array(seconds)
    advance(len(instances))
    return budget.prove_many(instances, method), float(np.median(seconds))
