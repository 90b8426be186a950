"""Plays policies through held-out episodes, and records every round."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from baselines._evaluation.held_out import HeldOut, check_rows
from baselines._evaluation.play_batch import play_batch
from baselines._evaluation.play_single import play_single
from baselines._evaluation.players import Player, admit
from baselines._evaluation.recording import Columns
from baselines._evaluation.standard import Standard, share_of
from baselines._evaluation.wrappers import Wrappers
from baselines._evaluation.yardsticks import yardstick
from baselines._solvers import method_for
from baselines._solvers.limits import Limits
from baselines._support.progress import progress_bar
from femto_env._inner import Floats, linked

# How many episodes are played at once, and how many links a round of them all may have.
_BATCH_EPISODES, _BATCH_LINKS = 256, 100_000


class Referee:
    """Gives every policy the same rounds, and only what the leader may know of them.

    Args:
        players: The policies by name, with a player for each of their training runs.
        held_out: The episodes.
        reference: The method that proves each optimum, within `limits`; None for the default.
        with_reference: Whether the reference gets rows of its own, as a player.
        wrappers: Those of the user's environment, if they gave one.
        encoding_stated: Whether the user chose the scenario's `action`.
    """

    def __init__(
        self,
        players: Mapping[str, Sequence[Player]],
        held_out: HeldOut,
        reference: str | None,
        limits: Limits,
        *,
        with_reference: bool = False,
        wrappers: Wrappers = Wrappers(),  # noqa: B008
        encoding_stated: bool = False,
    ) -> None:
        self.held_out, scenario = held_out, held_out.scenario
        self.method = method_for(reference, scenario.neighbour_reports, "reference")
        self._reference = self.method, limits
        self._reference_row = yardstick(scenario, reference).row if with_reference else None
        if self._reference_row in players:
            raise ValueError(f"the name {self._reference_row!r} is taken by the reference")
        self._runs = {
            name if len(runs) == 1 else f"{name}, run {run}": (name, run)
            for name, runs in players.items()
            for run in range(len(runs))
        }
        if len(self._runs) < sum(map(len, players.values())):
            raise ValueError('no policy may be named as another\'s run is, as in "mine, run 0"')
        self._players = {
            label: admit(label, players[name][run], scenario, wrappers, encoding_stated)
            for label, (name, run) in self._runs.items()
        }
        self._batched = {name: player for name, player in self._players.items() if player.batched}

    def play(
        self, seed: int, episodes: Sequence[int] | None = None, progress: bool = False
    ) -> pd.DataFrame:
        """A row for each episode, policy and round; by default of all the episodes of `seed`."""
        episodes = range(self.held_out.episodes) if episodes is None else episodes
        passes = 1 + len(self._players) - len(self._batched)
        check_rows(len(episodes) * self.held_out.length(0) * (len(self._players) + 1))
        rounds = sum(map(self.held_out.length, episodes))
        with progress_bar("Scoring", rounds * passes, progress) as advance:
            frames = [
                self._play_episodes(seed, batch, advance) for batch in self._batches(episodes)
            ]
        return pd.concat(frames, ignore_index=True)

    def _batches(self, episodes: Sequence[int]) -> Iterator[list[int]]:
        """Runs of episodes that have the same length."""
        links = math.prod(self.held_out.scenario.shape)
        size = max(1, min(_BATCH_EPISODES, _BATCH_LINKS // links))
        for _, alike in itertools.groupby(episodes, self.held_out.length):
            while batch := list(itertools.islice(alike, size)):
                yield batch

    def _play_episodes(
        self, seed: int, episodes: list[int], advance: Callable[[float], None]
    ) -> pd.DataFrame:
        scenario, steps = self.held_out.game(episodes[0]), self.held_out.length(episodes[0])
        resets = [self.held_out.reset_arguments(seed, episode) for episode in episodes]
        singles: dict[str, list[Columns]] = {n: [] for n in self._players if n not in self._batched}
        for reset, name in itertools.product(resets, singles):
            singles[name].append(play_single(name, self._players[name], scenario, steps, reset))
            advance(steps)
        played, solver, standard = play_batch(
            self._batched, scenario, steps, resets, self._reference, advance
        )
        for name, each in singles.items():
            played[name] = {key: np.concatenate([e[key] for e in each]) for key in each[0]}
        records = {run: played[label] for label, run in self._runs.items()}
        if self._reference_row is not None:
            records[self._reference_row, 0] = solver
        return _rows(records, standard, seed, episodes, whole=linked(scenario))


def _rows(
    records: dict[tuple[str, int], Columns],
    standard: Standard,
    seed: int,
    episodes: list[int],
    whole: bool,
) -> pd.DataFrame:
    """The columns of all policies as one table, episode by episode.

    If shares are of the `whole` episode, that share stands in each of its rounds.
    """

    def shares(value: Floats, of: Floats) -> Floats:
        totals = (each.sum(1, keepdims=True) if whole else each for each in (value, of))
        return np.broadcast_to(share_of(*totals), of.shape)

    optimum, frames = standard.optimum, []
    row, round_ = np.indices(optimum.shape)
    several = any(run for _, run in records)
    for (name, run), record in records.items():
        columns = {"episode": np.take(episodes, row), "round": round_, "optimum": optimum}
        columns |= {"share": shares(record["value"], optimum), **record, "gap": standard.gap}
        columns["share_of_best"] = shares(record["value"], standard.best)
        flat = {key: values.ravel() for key, values in columns.items()}
        who = {"policy": name} | ({"run": run} if several else {})
        frames.append(pd.DataFrame({**who, "seed": seed, **flat}))
    return pd.concat(frames).sort_values("episode", kind="stable")
