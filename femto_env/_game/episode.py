"""Rounds that stores tie together."""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._game import response
from femto_env._game.decision import Powers, at_round, checked, decision_of
from femto_env._game.instance import Games, Instance, InstanceBatch, check_instance
from femto_env._game.records import map_arrays
from femto_env._game.response import Outcome
from femto_env._game.stores import CAPS, Stock, Store, capped, uses
from femto_env._types import Floats, Shape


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
        if self.busy is not None:
            busy = np.array(real_array("busy", self.busy), np.float64)
            check_shape("busy", busy, self.shape[:3], "rounds, cells, users")
            check_entries("busy", busy, (busy >= 0) & (busy <= 1), "from 0 to 1")
            busy.setflags(write=False)
            object.__setattr__(self, "busy", busy)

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


class Walk:
    """Goes through an episode's rounds: `enter` each, and then `spend` in it."""

    def __init__(self, episode: Episode) -> None:
        self._stores, self._rounds = episode.stores, Games.of(episode.rounds)
        self.stocks = {kind: Stock(store.start) for kind, store in self._stores.items()}

    def enter(self, index: int) -> Games:
        """Take in a round's inflow, and return the round with the caps that then hold."""
        stores = self._stores.items()
        levels = {kind: self.stocks[kind].fill(s.inflow[index], s.capacity) for kind, s in stores}
        self._now = capped(map_arrays(itemgetter(index), self._rounds), levels)
        return self._now

    def spend(self, power: Floats) -> None:
        """Draw on the stores for `power` (K, N)."""
        for kind, stock in self.stocks.items():
            stock.draw(uses(self._now, power)[kind])


def play(
    instance: Instance | Episode,
    assignment: ArrayLike | Powers,
    prices: ArrayLike | None = None,
    *,
    power: ArrayLike | None = None,
) -> Outcome:
    """Announce an assignment and prices, and let the users respond; or else send given powers.

    Demand over a cap is rationed: each cell over its power cap scales its powers down by one
    factor, then each subchannel over its interference cap does. Users pay the announced price
    for what they get.

    Args:
        instance: The round, or an episode. For an episode, the decision and the outcome's arrays
            have the rounds on a first axis, and `revenue`, `value` and `cost` are totals.
        assignment: (K, N), int. The user in each slot, or -1 for nobody. Or a whole `Powers`.
        prices: (K, N), per watt of interference. 0 and infinity are legal.
        power: (K, N), W, in place of prices. It is played as `Powers` is.
    """
    decision = decision_of(assignment, prices, power)
    if not isinstance(instance, Episode):
        check_instance(instance)
        slots, users = instance.cross_gain.shape, instance.shape[1]
        return response.play_round(instance, checked(decision, slots, users))
    decision = checked(decision, instance.rounds.cross_gain.shape, instance.shape[2])
    walk, outcomes = Walk(instance), []
    for index in range(len(instance.rounds)):
        now = Instance._trusted(walk.enter(index))
        outcomes.append(response.play_round(now, at_round(decision, index)))
        walk.spend(outcomes[-1].power)
    each: Any = Outcome._make(map(np.array, zip(*outcomes, strict=True)))
    cost = float(each.cost.sum())
    total = each._replace(revenue=float(each.revenue.sum()), feasible=not cost, cost=cost)
    whole: Outcome = response.valued(total, instance.rounds, sum(one.value for one in outcomes))
    return whole
