"""From a generator and the options of `reset` to an episode's rounds."""

from typing import Any

import numpy as np

from femto_env._checks import check_choice, whole_number
from femto_env._files.limits import check_numbers
from femto_env._game.episode import Episode
from femto_env._game.instance import Games, Instance, InstanceBatch, check_instance
from femto_env._game.stores import Store
from femto_env._radio.evolving import Evolving
from femto_env._radio.rounds import Independent, Repeated, Replay, Source
from femto_env._radio.supply import Recorded, Supplied
from femto_env._scenario.fields import Scenario
from femto_env._types import Ints, Shape


class Opening:
    """Opens an episode's `source`, and can draw the same rounds again without disturbing it."""

    def __init__(
        self, scenario: Scenario, batch: Shape, rng: np.random.Generator, options: dict[str, Any]
    ) -> None:
        for name in options:
            known = ["instance", "episode", *["start"] * bool(scenario.trace)]
            check_choice("reset option", name, known)
        self._scenario, self._batch, self._options = scenario, batch, dict(options)
        self._bits, self._state = type(rng.bit_generator), rng.bit_generator.state
        self.source = self._open(rng)

    def episodes(self) -> list[Episode]:
        """The whole true episode of each environment."""
        scenario, count = self._scenario, self._batch[0] if self._batch else 1
        check_numbers(3 * scenario.rounds * count * int(np.prod(scenario.shape)))
        bits = self._bits()
        bits.state = self._state
        source = self._open(np.random.Generator(bits))
        reports = [source.next_round() for _ in range(scenario.rounds)]

        def by_episode(records: list[Any]) -> Any:
            """The fields of each environment, with the rounds on their first axis."""
            fields = (np.stack(field, len(self._batch)) for field in zip(*records, strict=True))
            return zip(*(field if self._batch else [field] for field in fields), strict=True)

        rounds = map(InstanceBatch._trusted, by_episode([report.truth for report in reports]))
        stores: list[dict[str, Store]] = [{} for _ in range(count)]
        for kind in scenario.stores:
            flows = by_episode([getattr(report.supply, kind) for report in reports])
            for own, (capacity, start, inflow, _) in zip(stores, flows, strict=True):
                own[kind] = Store(capacity[0], start[0], inflow)
        return [Episode(each, **own) for each, own in zip(rounds, stores, strict=True)]

    def _open(self, rng: np.random.Generator) -> Source:
        scenario = self._scenario
        if (episode := self._options.get("episode")) is not None:
            if not isinstance(episode, Episode):
                raise TypeError(f"episode must be an Episode, got {type(episode).__name__}")
            if len(self._options) > 1:
                raise ValueError("the reset option episode cannot be combined with another")
            return Recorded(episode, scenario, self._batch)
        if not (scenario.stores or scenario._bursty):
            return self._radio(rng)
        # Streams of their own: the episode is then fixed, whoever else draws from `rng`.
        radio_rng, supply_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
        return Supplied(self._radio(radio_rng), scenario, supply_rng, self._batch)

    def _radio(self, rng: np.random.Generator) -> Source:
        scenario, options = self._scenario, self._options
        if options.get("instance") is not None:
            return Repeated(self._given_games(options["instance"]))
        if scenario.trace is not None:
            part = scenario._trace_rounds
            start: Ints = rng.integers(len(part), size=self._batch)
            if "start" in options:
                start = self._given_starts(options["start"], len(part))
            return Replay(Games.of(scenario.trace.instances), part, start, scenario.report_delay)
        radio = Independent if scenario._memoryless else Evolving
        return radio(scenario, rng, self._batch)

    def _given_starts(self, given: Any, rounds: int) -> Ints:
        if not self._batch or np.ndim(given) == 0:
            return np.full(self._batch, whole_number("start", given, 0, rounds - 1))
        if len(given) != self._batch[0]:
            raise ValueError(f"got {len(given)} starts for {self._batch[0]} environments")
        return np.array([whole_number("start", each, 0, rounds - 1) for each in given])

    def _given_games(self, given: Any) -> Games:
        if not self._batch:
            check_instance(given)
        else:
            given = [given] * self._batch[0] if isinstance(given, Instance) else given
            given = InstanceBatch.stack(given)
            if len(given) != self._batch[0]:
                raise ValueError(f"got {len(given)} instances for {self._batch[0]} environments")
        if given.shape[-3:] != self._scenario.shape:
            cells, users, subchannels = given.shape[-3:]
            raise ValueError(
                f"the instance has shape {given.shape[-3:]}, but the environment has "
                f"{self._scenario.shape}; make it with cells={cells}, users_per_cell={users}, "
                f"subchannels={subchannels}"
            )
        return Games.of(given)
