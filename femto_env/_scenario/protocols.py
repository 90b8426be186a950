"""What a scenario asks of its replaceable parts. Each `scenario` argument is a `Scenario`."""

from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from femto_env._game.decision import Powers
from femto_env._game.instance import Games
from femto_env._game.market import Market
from femto_env._types import Complexes, Floats, Ints, Shape


class Positions(NamedTuple):
    """Ground coordinates in metres, with the macro base station at the origin.

    Attributes:
        access_points: (..., K, 2).
        users: (..., K, F, 2).
        macro_users: (..., M, 2).
    """

    access_points: Floats
    users: Floats
    macro_users: Floats


@runtime_checkable
class Layout(Protocol):
    """Draws the positions of an episode."""

    def __call__(self, rng: np.random.Generator, scenario: Any, batch: Shape) -> Positions:
        """Positions with the leading axes `batch`, drawn from `rng` alone."""


@runtime_checkable
class Mobility(Protocol):
    """Says where everyone is at a given time."""

    def __call__(
        self, start: Positions, headings: Positions, seconds: float, scenario: Any
    ) -> Positions:
        """The positions `seconds` after `start`. `headings` holds a random unit vector for each."""


Kind = Literal["own", "macro", "cross", "neighbour"]


class Wall(NamedTuple):
    """A building that a path enters or leaves. Each femtocell is one, except in an office.

    Attributes:
        depth: m. How far the path runs indoors.
        spread: Standard normal, for how the building's loss differs from the mean.
    """

    depth: Floats
    spread: Floats


class Paths(NamedTuple):
    """Radio paths of one kind. All but `distance` is drawn once, and holds for the episode.

    Attributes:
        kind: "own" from an access point to its user, "macro" from the base station to a femtocell
            user, "cross" from an access point to a macro user, or "neighbour" from an access point
            to another femtocell's user.
        distance: m, on the ground, already floored.
        sight: Uniform in [0, 1]. A path is in line of sight if this is below the probability.
        shadow: Standard normal, for shadowing.
        walls: The buildings on the way: none, one or two.
    """

    kind: Kind
    distance: Floats
    sight: Floats
    shadow: Floats
    walls: tuple[Wall, ...]


@runtime_checkable
class PathLoss(Protocol):
    """Gives each path its gain before fading."""

    def __call__(self, paths: Paths, scenario: Any) -> Floats:
        """Linear gains, above 0, in the shape of `paths.distance`."""


@runtime_checkable
class Fading(Protocol):
    """A process of complex gains whose mean power is 1. It keeps no state of its own."""

    def draw(
        self,
        rng: np.random.Generator,
        scenario: Any,
        kind: Kind,
        shape: Shape,
        last: Complexes | None,
    ) -> Complexes:
        """The gains of the round after `last`, which is None at first. Subchannels come last."""

    def correlation(self, scenario: Any, kind: Kind, lag: int) -> float:
        """The correlation of two gains `lag` rounds apart, from which the leader predicts."""


@runtime_checkable
class Encoding(Protocol):
    """An action space and its meaning. Arrays have a leading axis in a vector environment."""

    def space(self, shape: Shape) -> spaces.Space[Any]:
        """The action space of one environment of `shape` (K, F, N)."""

    def decode(self, action: Any, view: Games, market: Market) -> tuple[Ints, Floats] | Powers:
        """The assignment and the prices, each (..., K, N), that `action` means; or `Powers`."""

    def encode(self, assignment: Ints, prices: Floats, view: Games, market: Market) -> Any:
        """The action that comes closest to a decision."""
