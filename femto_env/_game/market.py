"""A round as the leader prices it: who can buy, how much, and at what price."""

from typing import NamedTuple

import numpy as np

from femto_env._game.instance import Games
from femto_env._game.response import LN2, TINY, link_index
from femto_env._types import Bools, Floats, Ints

PRICE_MARGIN = 1 + 5 * 2.0**-52
"""Rounds a price up by more than the error of computing it and then the demand from it.

The demand is a difference that cancels digits on weak links. Without the margin, a price set to
fill a cap exactly could overfill it.
"""
_MARGIN = np.array(PRICE_MARGIN)


class Market(NamedTuple):
    """What pricing needs from a round, over any leading batch axes.

    Attributes:
        live: (..., K, F, N). Whether the link can earn anything.
        weight: (..., K, F, N). w = λ/ln 2, and 0 on a dead link.
        floor: (..., K, F, N), W. g/h: at the price μ, a user buys w/μ - g/h of interference.
        reach: (..., K, N), W. The most power that the slot could use alone; 0 with no live link.
    """

    live: Bools
    weight: Floats
    floor: Floats
    reach: Floats

    @classmethod
    def of(cls, games: Games) -> "Market":
        """The market of a round, or of a batch of rounds."""
        gain, cross_gain, worth, interference_cap, power_cap = games
        reach = np.minimum(interference_cap[..., None, :] / cross_gain, power_cap[..., None])
        weight = worth * (1 / LN2)
        if gain.min() > TINY and worth.min() > 0 and reach.min() > 0:
            live = np.ones(gain.shape, bool)
        else:
            live = (gain > TINY) & (worth > 0) & (reach > 0)[..., None, :]
            gain, weight, reach = np.where(live, gain, 1.0), weight * live, reach * live.any(-2)
        return cls(live, weight, cross_gain[..., None, :] / gain, reach)

    def prices(self, assignment: Ints, interference: Floats) -> Floats:
        """The prices (..., K, N) at which the assigned users buy `interference` watts."""
        links = link_index(self.floor.shape, assignment)
        prices: Floats = self.weight.take(links) * _MARGIN / (interference + self.floor.take(links))
        return prices

    def revenues(self, interference: Floats) -> Floats:
        """What each user (..., K, F, N) would pay for its slot's `interference` watts."""
        sold = interference[..., None, :]
        return self.weight * sold / (sold + self.floor)

    def sell(self, assignment: Ints, interference: Floats) -> tuple[Ints, Floats]:
        """The decision that sells `interference`.

        A slot that sells none goes to nobody, at the lowest price that no user would pay.
        """
        sells = (interference > 0) & (assignment >= 0)
        sells &= self.live.take(link_index(self.live.shape, assignment))
        prices = self.prices(assignment, interference)
        refused = (self.weight * PRICE_MARGIN / self.floor).max(-2)
        return np.where(sells, assignment, -1), np.where(sells, prices, refused)
