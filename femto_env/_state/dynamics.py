"""What every kind of state provides, and the walk that takes one through an episode."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from femto_env._game.episode import Episode
from femto_env._game.equations import Array
from femto_env._game.instance import Games
from femto_env._scenario.fields import Scenario
from femto_env._types import Floats, Shape

State = dict[str, Array]
"""Arrays or tensors by name. No method changes one that it is given."""


class Dynamics:
    """Rounds that do not touch. A kind of state overrides what it needs.

    The first four methods are the physics, and run on arrays and on tensors. A `supply` is what
    comes from outside in a round, whatever the actions. The rest is what the leader is shown.
    """

    name = ""
    """Of the kind of state; empty if there is none."""

    @classmethod
    def of(cls, source: Scenario | Episode) -> "Dynamics | None":
        """Those of `source`, if it has this kind of state."""
        return None

    def start(self, supply: Any) -> State:
        """The state before the first round."""
        return {}

    def receive(self, state: State, supply: Any) -> State:
        """Take in a round's supply."""
        return state

    def apply(self, state: State, game: Games) -> dict[str, Array]:
        """The fields of the round that the state changes, such as its caps."""
        return {}

    def advance(self, state: State, game: Games, result: Any) -> State:
        """What a round leaves. Its `result` has at least the `power` that was sent."""
        return state

    def supplies(self, episode: Episode) -> Iterator[Any]:
        """The supply of each round of an episode."""
        return repeat(None, len(episode.rounds))

    @staticmethod
    def shapes(shape: Shape) -> dict[str, Shape]:
        """The blocks that it adds to the observation of a network of `shape` (K, F, N)."""
        return {}

    def blocks(self, state: State, supply: Any, view: Games, rounds_left: int) -> dict[str, Floats]:
        """Those blocks. It is called once in each round."""
        return {}

    def facts(self, state: State, supply: Any, game: Games) -> dict[str, Any]:
        """The attributes that it gives a `View`, each an array or a record of arrays."""
        return {}

    def gauges(self, state: State, supply: Any) -> dict[str, Floats]:
        """Levels from 0 to 1, which pictures draw and tables average."""
        return {}

    def info(self, state: State) -> dict[str, Floats]:
        """What a step reports of the state that it left."""
        return {}


class Walk:
    """Goes through an episode: `enter` each round, and `leave` it once it is played.

    Attributes:
        kept: The state that the last round left, or None before the first.
        state: The state in the present round.
        game, supply: That round as it was entered, before the state changed it.
        gauges: By name, their readings in each round so far.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.kept: Any = None
        self.state: State = {}
        self.gauges: defaultdict[str, list[Floats]] = defaultdict(list)

    def enter(self, game: Games, supply: Any) -> Games:
        """Take in the supply, and return the round as it is played."""
        dynamics, self.game, self.supply = self.dynamics, game, supply
        if self.kept is None:
            self.kept = dynamics.start(supply)
        self.state = dynamics.receive(self.kept, supply)
        self._changes = dynamics.apply(self.state, game)
        for name, reading in dynamics.gauges(self.state, supply).items():
            self.gauges[name].append(reading)
        return self.applied(game)

    def applied(self, view: Games) -> Games:
        """Any view of the present round, with what the state changes in it."""
        return view._replace(**self._changes) if self._changes else view

    def leave(self, played: Games, result: Any) -> None:
        """Take in what came of the round."""
        self.kept = self.dynamics.advance(self.state, played, result)
