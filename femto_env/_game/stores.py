"""The records of stores, and what they cap. Amounts are in watt-rounds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._game.equations import Array
from femto_env._game.instance import Game, Games
from femto_env._types import Floats

CAPS = {"energy": "power_cap", "credit": "interference_cap"}
"""The two kinds of store, and the cap that each limits."""
NO_CAP_WITH_STORES = (
    "sinr_cap cannot be combined with stores, since the optimum in hindsight does not allow for it"
)
RESIDUE = 1e-9
"""A store with no more than this share left is empty: that much is rounding, in a weak link's
demand, and would differ between processors."""


def lowered_caps(game: Game, levels: dict[str, Array]) -> dict[str, Array]:
    """Each cap by its name, lowered to the level of its store."""
    return {CAPS[kind]: getattr(game, CAPS[kind]).clip(max=level) for kind, level in levels.items()}


def capped(game: Game, levels: dict[str, Array]) -> Games:
    """The round with those caps."""
    return Games.of(game)._replace(**lowered_caps(game, levels))


def uses(game: Game, power: Array) -> dict[str, Array]:
    """What `power` (..., K, N) takes from each kind of store."""
    return {"energy": power.sum(-1), "credit": (game.cross_gain * power).sum(-2)}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Store:
    """One store for each of M cells or subchannels, through T rounds. Immutable.

    Attributes:
        capacity: (M,), watt-rounds. May be given as a scalar, and so may `start`.
        start: (M,). What is left before the first round's inflow; at most `capacity`.
        inflow: (T, M), W. What arrives at the start of each round.
    """

    capacity: Floats
    start: Floats
    inflow: Floats

    def __init__(self, capacity: ArrayLike, start: ArrayLike, inflow: ArrayLike) -> None:
        shape = real_array("inflow", inflow).shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"inflow must have shape (rounds, cells or subchannels), got {shape}")
        for name, given in {"capacity": capacity, "start": start, "inflow": inflow}.items():
            values, own = real_array(name, given), shape if name == "inflow" else shape[1:]
            if values.ndim:
                check_shape(name, values, own, "one for each column of inflow")
            check_entries(name, values, np.isfinite(values), "finite")
            check_entries(name, values, values >= 0, "non-negative")
            copy = np.array(np.broadcast_to(values, own), np.float64, order="C")
            copy.setflags(write=False)
            object.__setattr__(self, name, copy)
        check_entries("start", self.start, self.start <= self.capacity, "at most the capacity")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Store):
            return NotImplemented
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.capacity, self.start, self.inflow)

    def __repr__(self) -> str:
        return f"<Store {'×'.join(map(str, self.inflow.shape))}>"


class Flow(NamedTuple):
    """One round of a kind of store, each (..., M). No action changes any of it."""

    capacity: Floats
    start: Floats
    inflow: Floats
    mean_inflow: Floats


class Level(NamedTuple):
    """A kind of store as the leader sees it in a round, each (..., K) or (..., N).

    Attributes:
        level: Watt-rounds. What may be used now; this round's inflow is in it.
        capacity: Watt-rounds.
        inflow: W. What arrived in this round.
        mean_inflow: W. The long-run mean of the inflow.
        peak: W. The cap that holds however full the store is.
    """

    level: Floats
    capacity: Floats
    inflow: Floats
    mean_inflow: Floats
    peak: Floats
