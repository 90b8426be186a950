"""Bursty demand and the inflow of stores, laid over any source of rounds."""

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


class _Spells:
    """Such chains, from their stationary law. They give `height` when on, and else 0."""

    def __init__(
        self, rng: np.random.Generator, height: Floats, share: float, spell: float
    ) -> None:
        self._rng, self._height, self._law = rng, height, (share, spell)
        self._on = rng.random(height.shape) < share

    def next(self) -> Floats:
        now, self._on = self._on, switched(self._rng, self._on, *self._law)
        return now * self._height


class _Replayed:
    """The rows of a profile, from a random one on, wrapping round at its end."""

    def __init__(self, rng: np.random.Generator, rows: Floats, batch: Shape) -> None:
        self._rows, self._place = rows, rng.integers(len(rows), size=batch)

    def next(self) -> Floats:
        now, self._place = self._place, (self._place + 1) % len(self._rows)
        return self._rows[now]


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
        busy_rng, harvest_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
        self._users = np.ones((*batch, *scenario.shape[:2]))
        self._busy = (
            _Spells(busy_rng, self._users, scenario.busy_share, scenario.busy_spell)
            if scenario.load_profile is None
            else _Replayed(busy_rng, load_rows(scenario)[..., None], batch)
        )
        self._means = mean_inflows(scenario, batch)
        if "energy" in self._means:
            share, spell = scenario.harvest_share, scenario.harvest_spell
            self._harvest = (
                _Spells(harvest_rng, self._means["energy"] / share, share, spell)
                if scenario.harvest_profile is None
                else _Replayed(harvest_rng, harvest_rows(scenario), batch)
            )

    def next_round(self) -> Report:
        report, busy = self._radio.next_round(), self._busy.next() * self._users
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
        mean = self._means[kind]
        inflow = np.broadcast_to(self._harvest.next(), mean.shape) if kind == "energy" else mean
        capacity = getattr(self._scenario, f"{kind}_capacity") * mean
        return Flow(capacity, self._scenario.store_start * capacity, inflow, mean)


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
