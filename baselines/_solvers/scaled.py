"""The problem without units, as CVXPY and SCIP get it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femto_env import Instance
from femto_env._inner import TINY, Bools, Floats, Ints
from femto_env.parts import Market, cap_uses, fit_to_caps

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 1e-14
"""A link that can earn less than this share of what the best one can is left out."""


class Scaled:
    """The live links, in variables that all run from 0 to 1.

    A link's `y` is its share of the slot's reach, and `t = y / (β·y + α)` is its share of the
    most it can earn, with α + β = 1. So no coefficient is above 1, however weak the link.

    Attributes:
        unit: The most that one link can earn. Revenues here are multiples of it.
        cell, user, subchannel: (L,). Which link each entry of the other arrays is.
        top: (L,). The link's revenue at y = 1.
        alpha, beta: (L,). Near 1 and 0 on a weak link; near 0 and 1 on a strong one.
        interference, power: (L,). The share of each cap that y = 1 takes. One of the two is 1.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.market = market = Market.of(instance)
        reach = market.reach * instance.cross_gain
        top = market.revenues(reach)
        self.unit = float(top.max())
        links = np.nonzero(top > NEGLIGIBLE * self.unit)
        self.cell, self.user, self.subchannel = links
        self.slots = self.cell, self.subchannel
        self.top = top[links] / self.unit
        floor, reach = market.floor[links], reach[self.slots]
        self.alpha, self.beta = floor / (floor + reach), reach / (floor + reach)
        self.interference = reach / instance.interference_cap[self.subchannel]
        self.power = market.reach[self.slots] / instance.power_cap[self.cell]
        self.loose_bound = float(top.max(1).sum())

    @cached_property
    def loads(self) -> "csr_array":
        """(N + K, L). The share of each subchannel's cap, then each cell's, that y = 1 takes."""
        from scipy.sparse import csr_array

        cells, _, subchannels = self.instance.shape
        rows = np.r_[self.subchannel, subchannels + self.cell]
        columns = np.tile(np.arange(len(self.top)), 2)
        entries = np.r_[self.interference, self.power]
        return csr_array((entries, (rows, columns)), shape=(subchannels + cells, len(self.top)))

    def undominated(self) -> Bools:
        """False for a link with no more w and no more w/c than another one in its slot."""
        worth = self.instance.utility_gain
        slope = worth * self.instance.sinr_gain
        beaten = np.zeros(worth.shape, bool)
        users = np.arange(worth.shape[1])[:, None]
        for other in range(len(users)):
            rival, rival_slope = worth[:, other, None], slope[:, other, None]
            ahead = (rival > worth) | (rival_slope > slope) | (other < users)
            beaten |= (rival >= worth) & (rival_slope >= slope) & ahead
        return ~beaten[self.cell, self.user, self.subchannel]

    def slot_maxima(self, values: Floats) -> Floats:
        """(K, N). The largest of the links' `values` in each slot, and at least 0."""
        maxima = np.zeros(self.instance.cross_gain.shape)
        np.maximum.at(maxima, self.slots, values)
        return maxima

    def best_links(self, scores: Floats) -> Ints:
        """The link with the top score in each slot."""
        order = np.lexsort((-scores, self.subchannel, self.cell))
        slot = (self.cell * self.instance.shape[2] + self.subchannel)[order]
        return order[np.diff(slot, prepend=-1) > 0]

    def equal_shares(self) -> Floats:
        """Each link's `y` if every cap were split evenly."""
        cells, _, subchannels = self.instance.shape
        return 1 / np.maximum(cells * self.interference, subchannels * self.power)

    def revenue(self, y: Floats) -> Floats:
        """Each link's revenue."""
        return self.top * y / (self.beta * y + self.alpha)

    def response(self, marginal: Floats) -> Floats:
        """The `y` in [0, 1] at which each link's marginal revenue is nearest to `marginal`."""
        root = np.sqrt(self.top * self.alpha / np.maximum(marginal, TINY))
        return np.clip((root - self.alpha) / self.beta, 0.0, 1.0)

    def surplus(self, marginal: Floats) -> Floats:
        """The most that each link's revenue can exceed `marginal` · y by."""
        y = self.response(marginal)
        return np.maximum(self.revenue(y) - marginal * y, 0.0)

    def decision(self, links: Ints, y: Floats) -> tuple[Ints, Floats]:
        """The assignment and prices that sell `y` on `links`, scaled to fit the caps tightly."""
        games, slots = self.instance, (self.cell[links], self.subchannel[links])
        assignment = np.full(games.cross_gain.shape, -1)
        power: Floats = np.zeros(games.cross_gain.shape)
        assignment[slots] = self.user[links]
        power[slots] = np.maximum(y, 0.0) * self.market.reach[slots]
        power = fit_to_caps(games, power)
        interference_use, power_use = cap_uses(games, power)
        power /= np.maximum(np.maximum(interference_use, power_use[:, None]), TINY)
        return self.market.sell(assignment, power * games.cross_gain)
