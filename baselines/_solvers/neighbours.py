"""Rounds with and without their gains between cells."""

from typing import Any

from femto_env._inner import frozen
from femto_env.parts import Games


def has_neighbours(game: Any) -> bool:
    """Whether a round, a batch or an episode has neighbour gains."""
    return getattr(game, "rounds", game).neighbour_gain is not None


def blind(rounds: Any) -> Any:
    """A round or a batch without its neighbour gains."""
    return frozen(Games.of(rounds)._replace(neighbour_gain=None))
