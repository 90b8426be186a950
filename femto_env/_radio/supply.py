"""Bursty demand and the inflow of stores, laid over any source of rounds."""

from collections.abc import Iterator
from itertools import count, repeat

import numpy as np

from femto_env._game.episode import Episode
from femto_env._game.instance import Games
from femto_env._game.stores import Flow
from femto_env._radio.rounds import Measurement, Report, Source, Supply
from femto_env._scenario.fields import Scenario
from femto_env._scenario.protocols import Positions
from femto_env._types import Bools, Floats, Shape


def switched(rng: np.random.Generator, on: Bools, share: float, spell: float) -> Bools:
    """The next state of on/off Markov chains that are on for `share` of the time, in `spell`s."""
    if share == 1:
        return np.ones(on.shape, bool)
    stop, start = 1 / spell, share / (1 - share) / spell
    state: Bools = rng.random(on.shape) < np.where(on, 1 - stop, start)
    return state


def _spells(rng: np.random.Generator, shape: Shape, share: float, spell: float) -> Iterator[Floats]:
    """Such chains as 0 and 1, from their stationary law."""
    on = rng.random(shape) < share
    while True:
        yield on.astype(float)
        on = switched(rng, on, share, spell)


def _replayed(rng: np.random.Generator, values: Floats, shape: Shape) -> Iterator[Floats]:
    """The rows of a profile as (..., K), from a random one on, wrapping round at its end."""
    start = rng.integers(len(values), size=shape[:-1])
    return (np.broadcast_to(values[(start + t) % len(values)], shape) for t in count())


def harvest_rows(scenario: Scenario) -> Floats:
    """The harvest profile in watts: as it was measured, or scaled to the mean `harvest`."""
    values: Floats = scenario.harvest_profile.values
    return values if scenario.harvest is None else values * (scenario.harvest / values.mean())


def load_rows(scenario: Scenario) -> Floats:
    """The load profile, as a share of its peak."""
    values: Floats = scenario.load_profile.values
    return values / float(values.max())


def demand_factor(scenario: Scenario, busy: Floats) -> Floats:
    """What multiplies the λ of a user who is this busy."""
    return scenario.idle_utility + (1 - scenario.idle_utility) * busy


def mean_inflows(scenario: Scenario, batch: Shape) -> dict[str, Floats]:
    """The long-run mean for each kind of store that the scenario has."""
    profiled = scenario.harvest_profile is not None
    means = {
        "energy": (
            harvest_rows(scenario).mean(0) if profiled else scenario.harvest,
            scenario.cells,
        ),
        "credit": (scenario.credit, scenario.subchannels),
    }
    return {kind: np.full((*batch, means[kind][1]), means[kind][0]) for kind in scenario.stores}


class Supplied:
    """The rounds of `radio`, with the scenario's demand and stores."""

    def __init__(
        self, radio: Source, scenario: Scenario, rng: np.random.Generator, batch: Shape
    ) -> None:
        self._radio, self._scenario, self.positions = radio, scenario, radio.positions
        users, cells = (*batch, *scenario.shape[:2]), (*batch, scenario.cells)
        busy_rng, harvest_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
        if scenario.load_profile is None:
            self._busy = _spells(busy_rng, users, scenario.busy_share, scenario.busy_spell)
        else:
            loads = _replayed(busy_rng, load_rows(scenario), cells)
            self._busy = (np.broadcast_to(load[..., None], users) for load in loads)

        self._means = means = mean_inflows(scenario, batch)
        self._inflows: dict[str, Iterator[Floats]] = {kind: repeat(means[kind]) for kind in means}
        if scenario.harvest_profile is not None:
            self._inflows["energy"] = _replayed(harvest_rng, harvest_rows(scenario), cells)
        elif "energy" in means:
            share, spell = scenario.harvest_share, scenario.harvest_spell
            spells = _spells(harvest_rng, cells, share, spell)
            self._inflows["energy"] = (on * means["energy"] / share for on in spells)

    def next_round(self) -> Report:
        report, busy = self._radio.next_round(), next(self._busy)
        self.positions = self._radio.positions
        demand = demand_factor(self._scenario, busy)
        truth, channels = (
            games._replace(utility_gain=games.utility_gain * demand[..., None])
            for games in (report.truth, report.channels)
        )
        supply = Supply(busy, demand, self._flow("energy"), self._flow("credit"))
        return report._replace(truth=truth, channels=channels, supply=supply)

    def _flow(self, kind: str) -> Flow | None:
        if kind not in self._means:
            return None
        capacity = getattr(self._scenario, f"{kind}_capacity") * self._means[kind]
        start = self._scenario.store_start * capacity
        return Flow(capacity, start, next(self._inflows[kind]), self._means[kind])


class Recorded:
    """A given episode, in which all users count as busy. Its last round repeats."""

    def __init__(self, episode: Episode, scenario: Scenario, batch: Shape) -> None:
        if episode.shape != (scenario.rounds, *scenario.shape):
            raise ValueError(
                f"the episode has the shape {episode.shape}, but the environment has "
                f"{(scenario.rounds, *scenario.shape)} (rounds, cells, users_per_cell, subchannels)"
            )
        if tuple(episode.stores) != scenario.stores:
            has, wants = (" and ".join(s) or "none" for s in (episode.stores, scenario.stores))
            raise ValueError(f"the episode's stores are {has}, but the environment's are {wants}")
        self.positions: Positions | None = None
        self._episode, self._scenario, self._batch, self._time = episode, scenario, batch, 0
        # The episode's own mean would tell of its future.
        self._means = mean_inflows(scenario, batch)

    def next_round(self) -> Report:
        now = min(self._time, self._scenario.rounds - 1)
        self._time += 1
        truth, then = self._games(now), self._games(max(0, now - self._scenario.report_delay))
        channels = truth._replace(sinr_gain=then.sinr_gain, cross_gain=then.cross_gain)
        flows = {
            kind: Flow._make([*self._tiled(store.capacity, store.start, store.inflow[now]), mean])
            for (kind, store), mean in zip(
                self._episode.stores.items(), self._means.values(), strict=True
            )
        }
        busy = np.ones(truth.sinr_gain.shape[:-1])
        supply = Supply(busy, busy, flows.get("energy"), flows.get("credit"))
        measured = Measurement.exact(then.sinr_gain, then.cross_gain)
        return Report(truth, channels, measured=measured, supply=supply)

    def _games(self, index: int) -> Games:
        return Games(*self._tiled(*(array[index] for array in Games.of(self._episode.rounds))))

    def _tiled(self, *arrays: Floats) -> list[Floats]:
        return [np.broadcast_to(array, self._batch + array.shape) for array in arrays]
