"""The mean gain of a radio path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, runtime_checkable

from femto_env._types import Floats

if TYPE_CHECKING:
    from femto_env._scenario.fields import Scenario

Kind = Literal["own", "macro", "cross", "neighbour"]


class Wall(NamedTuple):
    """A building that a path enters or leaves. Each femtocell is one building.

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

    def __call__(self, paths: Paths, scenario: Scenario) -> Floats:
        """Linear gains, above 0, in the shape of `paths.distance`."""


def power_law(paths: Paths, scenario: Scenario) -> Floats:
    """The paper's d^-β, with log-normal shadowing if the scenario has any."""
    gain = paths.distance**-scenario.path_loss_exponent
    return gain * 10 ** (paths.shadow * (scenario.shadowing / 10)) if scenario.shadowing else gain
