"""Episodes that each have their own seed, played side by side as one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils.seeding import np_random

from femto_env._envs.simulator import Simulator
from femto_env._game.instance import Games
from femto_env._radio.drop import Gains
from femto_env._radio.rounds import Measurement, Report
from femto_env._scenario.fields import Scenario
from femto_env._scenario.protocols import Encoding, Positions


class Lockstep:
    """The rounds that a single environment gives for each of `resets`, the keywords of `reset`.

    No action changes a round, so they are drawn once for any number of players. Let all `join`,
    and then call `advance` once before each step of theirs.
    """

    def __init__(self, scenario: Scenario, resets: Sequence[dict[str, Any]]) -> None:
        self.positions: Positions | None = None
        self._scenario, single = scenario, Simulator(scenario, ())
        self._sources = [
            single.open(np_random(reset["seed"])[0], reset.get("options", {})) for reset in resets
        ]
        self.advance()

    def join(self, action: str | Encoding) -> Simulator:
        """A new player's own simulator, at the first round."""
        simulator = Simulator(self._scenario.replace(action=action), (len(self._sources),))
        simulator.start(self)
        return simulator

    def advance(self) -> None:
        """Draw the round that follows the one that the players are about to play."""
        reports = [source.next_round() for source in self._sources]
        truth, channels, fading, coupling, measured = zip(*reports, strict=True)
        stacked = Games(*_stack(truth))
        self._coming = Report(
            stacked,
            Games(*_stack(channels)) if self._scenario.imperfect else stacked,
            None if fading[0] is None else Gains(*_stack(fading)),
            None if coupling[0] is None else np.array(coupling),
            None if measured[0] is None else Measurement(*_stack(measured)),
        )

    def next_round(self) -> Report:
        """The round that was drawn last."""
        return self._coming


def _stack(records: Sequence[Any]) -> list[Any]:
    """Each field of these tuples, with a new first axis."""
    return [np.array(field) for field in zip(*records, strict=True)]
