"""The solver that proves the optima, and plays them as one more policy."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from baselines._evaluation.held_out import first_rounds
from baselines._evaluation.play_single import timed
from baselines._evaluation.recording import Columns, Recording
from baselines._solvers import load_solver, prove, prove_many
from baselines._solvers.budget import Budget, has_neighbours
from baselines._solvers.solution import Solution, decision_of, decisions, optima_and_gaps
from baselines._support.progress import THREAD_LIMITS, as_worker, cores, ctrl_c_held, start_worker
from femto_env import Episode, Instance, InstanceBatch
from femto_env._inner import Floats, Lockstep, frozen, map_arrays, settle

_WORTH_THREADS = 16
# Seconds of solving: so many tell the pace, and so many must be left to repay starting workers.
_TRIAL, _WORTH_WORKERS = 0.5, 6.0
_SOLVES_PER_CORE = 32
"""Rounds wait until each core has this many solves, so that few idle while the last ones end."""

Item = TypeVar("Item", bound=Instance | Episode)
Timed = tuple[Solution, float]


class Prover:
    """Proves `total` instances or episodes, and moves to all cores once that is seen to pay.

    Args:
        advance: Takes the number of rounds that have been proven.
        neighbours: Whether they have neighbour gains.
    """

    def __init__(
        self,
        method: str,
        budget: Budget,
        total: int,
        advance: Callable[[float], None],
        neighbours: bool = False,
    ) -> None:
        self._method, self._budget, self._advance = method, budget, advance
        # Without neighbours, the dual method is quicker than handing its instances to a process.
        self._quick = method == "dual" and not neighbours
        self.cores = 1 if self._quick else cores()
        self._total, self._done, self._spent = total, 0, 0.0
        self._pool: Any = None

    def each(
        self, items: Iterable[Item], rounds: int = 1
    ) -> Iterator[tuple[Item, Solution, float]]:
        """Each item in order, with its solution and the seconds of that one solve."""
        for item, (solution, seconds) in self._results(items):
            self._done, self._spent = self._done + 1, self._spent + seconds
            self._advance(rounds)
            yield item, solution, seconds

    def rounds(
        self, batches: Sequence[InstanceBatch], samples: int
    ) -> Iterator[tuple[Sequence[Solution], float | Floats]]:
        """Each batch's solutions and seconds. Where it is solved at once, `samples` are timed."""
        count = len(batches[0])
        if self._quick and count >= max(_WORTH_THREADS, 2 * samples):
            for batch in batches:
                singles = [_prove(self._budget, each, "dual")[1] for each in batch[:samples]]
                self._advance(count)
                yield prove_many(batch, self._budget), float(np.median(singles))
            return
        solved = self.each(chain.from_iterable(batches))
        for _ in batches:
            _, solutions, seconds = zip(*islice(solved, count), strict=True)
            yield solutions, np.array(seconds)

    def close(self) -> None:
        """End the workers, in the middle of a solve if need be."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)

    def _results(self, items: Iterable[Item]) -> Iterator[tuple[Item, Timed]]:
        queue: deque[tuple[Item, Future[Timed]]] = deque()

        def oldest() -> tuple[Item, Timed]:
            item, future = queue.popleft()
            while not wait([future], timeout=1).done:
                self._advance(0)
            return item, future.result()

        try:
            for item in items:
                if self._pool is None and self._workers_pay():
                    self._start_workers()
                task = self._budget, item, self._method
                if self._pool is None:
                    yield item, _prove(*task)
                    continue
                queue.append((item, self._pool.submit(as_worker, _prove, *task)))
                if len(queue) > _SOLVES_PER_CORE * self.cores:
                    yield oldest()
            while queue:
                yield oldest()
        except BrokenExecutor:
            raise RuntimeError("a worker that was proving optima was killed") from None

    def _workers_pay(self) -> bool:
        left = self._total - self._done
        long = self._spent >= _TRIAL and self._spent * left >= _WORTH_WORKERS * self._done
        return long and min(self.cores, left) > 1

    def _start_workers(self) -> None:
        # Unlike those of the standard library, these do not run the user's script again.
        from joblib.externals.loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            min(self.cores, self._total - self._done),
            initializer=start_worker,
            initargs=(os.getpid(),),
            env={name: os.environ.get(name, "1") for name in THREAD_LIMITS},
        )
        with ctrl_c_held():
            self._pool.submit(int)


def _prove(budget: Budget, item: Instance | Episode, method: str) -> Timed:
    # For episodes the dual method has another solver.
    if method != "dual" or isinstance(item, Instance):
        load_solver(method, has_neighbours(item))
    return timed(prove, item, budget, method)


class EachRound:
    """Proves each round alone. To fill the cores it may lag behind the other players.

    It is the source of its own simulator's rounds, which it keeps until it has played them.
    """

    positions: Any = None

    def __init__(self, episodes: Lockstep, prover: Prover, samples: int) -> None:
        self._episodes, self._prover, self._samples = episodes, prover, samples
        self._simulator = episodes.join("physical")
        self._simulator.source = self
        self.recording = Recording(self._simulator)
        self._coming: deque[Any] = deque()
        self._proofs: list[tuple[Floats, Floats]] = []

    def next_round(self) -> Any:
        """The round after the one that its simulator has just played."""
        return self._coming.popleft()

    def step(self) -> None:
        self._coming.append(self._episodes.next_round())
        simulator, prover, waiting = self._simulator, self._prover, len(self._coming)
        (count,) = simulator.batch
        enough = prover.cores == 1 or waiting * count >= _SOLVES_PER_CORE * prover.cores
        if not enough and waiting < simulator.rounds_left:
            return
        rounds = [frozen(each.truth) for each in (simulator.round, *self._coming)][:-1]
        for solutions, seconds in prover.rounds(rounds, self._samples):
            self.recording.add(simulator.play(decisions(solutions))[-1], seconds)
            self._proofs.append(optima_and_gaps(solutions))

    def proof(self) -> Columns:
        """Each round's optimum and gap."""
        optimum, gap = np.transpose(self._proofs, (1, 2, 0))
        return {"optimum": optimum, "gap": gap}


def _round_values(episode: Episode, solution: Solution) -> Floats:
    """What each round earns. The solution keeps every store, so none rations it."""
    values: Floats = settle(episode.rounds, decision_of(solution)).value
    return values


class Hindsight:
    """Proves all the `rounds` that are played of each episode, before the first."""

    def __init__(self, episodes: Lockstep, prover: Prover, rounds: int) -> None:
        self._simulator = episodes.join("physical")
        self.recording = Recording(self._simulator)
        solutions, seconds, parts = [], [], []
        played = (first_rounds(episode, rounds) for episode in episodes.episodes())
        for episode, solution, taken in prover.each(played, rounds):
            paid = _round_values(episode, solution)
            solutions.append(solution)
            seconds.append(taken / rounds)
            parts.append(paid if paid.any() else np.ones(rounds))
        self._decisions, self._seconds = decisions(solutions), np.array(seconds)
        self._parts, self._proofs = np.array(parts), optima_and_gaps(solutions)

    def step(self) -> None:
        decision = map_arrays(lambda each: each[:, len(self.recording)], self._decisions)
        self.recording.add(self._simulator.play(decision)[-1], self._seconds)

    def proof(self) -> Columns:
        """The episode's optimum, spread over its rounds as it was earned, and its gap."""
        optimum, gap = (each[:, None] for each in self._proofs)
        spread = optimum * self._parts / self._parts.sum(1, keepdims=True)
        return {"optimum": spread, "gap": np.broadcast_to(gap, spread.shape)}
