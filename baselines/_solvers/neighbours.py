"""Rounds without their gains between cells."""

from typing import Any

from femto_env._inner import frozen
from femto_env.parts import Games


def blind(rounds: Any) -> Any:
    """A round or a batch without its neighbour gains."""
    return frozen(Games.of(rounds)._replace(neighbour_gain=None))
