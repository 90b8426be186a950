"""Rounds in order, with all that comes to them from outside."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._game.instance import InstanceBatch
from femto_env._game.stores import CAPS, NO_CAP_WITH_STORES, Store
from femto_env._types import Floats, Shape

_SERIES = {"busy": (1.0, "from 0 to 1")}
"""The fields that hold a number for each round and user: its upper limit, and that in words."""


class _Replayable:
    """An environment's own episode keeps all that its leader was told, apart from its fields."""

    __slots__ = ("_record",)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_record": getattr(self, "_record", None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Episode(_Replayable):
    """T rounds, and the stores that they draw on. Immutable.

    In each round, a cap is the lesser of its peak and the level of its store.

    Attributes:
        rounds: The rounds in order, with their peak caps.
        energy: A store for each cell, from which its power is drawn.
        credit: A store for each subchannel, from which its interference is drawn.
        busy: (T, K, F), from 0 to 1. Who is busy, where demand is bursty. The rounds' λ allows
            for it already; it is kept so that a leader who plays the episode can see it.
    """

    rounds: InstanceBatch
    energy: Store | None = None
    credit: Store | None = None
    busy: Floats | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.rounds, (InstanceBatch, list, tuple)):
            raise TypeError(f"rounds must be an InstanceBatch, got {type(self.rounds).__name__}")
        object.__setattr__(self, "rounds", InstanceBatch.stack(self.rounds))
        for kind, store in self.stores.items():
            if not isinstance(store, Store):
                raise TypeError(f"{kind} must be a femto_env.Store, got {type(store).__name__}")
            axes = "rounds, cells" if kind == "energy" else "rounds, subchannels"
            shape = getattr(self.rounds, CAPS[kind]).shape
            check_shape(f"the inflow of {kind}", store.inflow, shape, axes)
        if self.stores and self.rounds.sinr_cap is not None:
            raise ValueError(NO_CAP_WITH_STORES)
        for name, given in self._series.items():
            values, (most, bounds) = np.array(real_array(name, given), np.float64), _SERIES[name]
            check_shape(name, values, self.shape[:3], "rounds, cells, users")
            check_entries(name, values, (values >= 0) & (values <= most), bounds)
            values.setflags(write=False)
            object.__setattr__(self, name, values)

    @property
    def shape(self) -> Shape:
        """(T, K, F, N)."""
        return self.rounds.shape

    @property
    def objective(self) -> str:
        """That of its rounds."""
        return self.rounds.objective

    @property
    def stores(self) -> dict[str, Store]:
        """Those of "energy" and "credit" that the episode has."""
        return {kind: store for kind in CAPS if (store := getattr(self, kind)) is not None}

    @property
    def _series(self) -> dict[str, Floats]:
        return {name: values for name in _SERIES if (values := getattr(self, name)) is not None}


def first_rounds(episode: Episode, count: int | None) -> Episode:
    """What is played of an episode that a time limit ends after `count` rounds."""
    cut: dict[str, Any] = {
        k: replace(s, inflow=s.inflow[:count]) for k, s in episode.stores.items()
    }
    cut |= {name: values[:count] for name, values in episode._series.items()}
    return replace(episode, rounds=episode.rounds[:count], **cut)
