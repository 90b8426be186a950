"""The mean gain of a radio path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, runtime_checkable

from femto_env._types import Floats

if TYPE_CHECKING:
    from femto_env._scenario import Scenario

Kind = Literal["own", "macro", "cross"]


class Paths(NamedTuple):
    """Radio paths of one kind.

    Attributes:
        kind: "own" from an access point to its user, "macro" from the base station to a femtocell
            user, or "cross" from an access point to a macro user.
        distance: Ground distance in metres, already floored.
    """

    kind: Kind
    distance: Floats


@runtime_checkable
class PathLoss(Protocol):
    """Gives each path its gain before fading."""

    def __call__(self, paths: Paths, scenario: Scenario) -> Floats:
        """Linear gains, above 0, in the shape of `paths.distance`."""


def power_law(paths: Paths, scenario: Scenario) -> Floats:
    """The paper's d^-β."""
    return paths.distance**-scenario.path_loss_exponent
