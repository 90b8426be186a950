"""Heuristics that fix each slot's share of the caps, then price it to sell exactly that."""

import numpy as np

from femto_env import Instance
from femto_env._inner import TINY, Floats, Ints
from femto_env.parts import Market, cap_uses


def fill(view: Instance, rates: Floats) -> Floats:
    """Raise the slots' powers (K, N) at `rates`, each until one of its two caps is full.

    Returns the interference. What one slot cannot use goes to the others.
    """
    power = np.zeros(rates.shape)
    while rates.any():
        used, rising = (
            np.concatenate(cap_uses(view, power)),
            np.concatenate(cap_uses(view, rates)),
        )
        times = np.where(rising > 0, (1 - used) / np.maximum(rising, TINY), np.inf)
        power += max(times.min(), 0.0) * rates
        full = times <= times.min() + 1e-12
        rates = rates * ~(full[: rates.shape[1]] | full[rates.shape[1] :, None])
    return power * view.cross_gain


def equal_shares(view: Instance, market: Market) -> Floats:
    """Fill the caps from an even split: each slot starts at the lesser of its two fair parts."""
    live = market.reach > 0
    of_subchannel = view.interference_cap / view.cross_gain / np.maximum(live.sum(0), 1)
    of_cell = view.power_cap / np.maximum(live.sum(1), 1)
    return fill(view, np.minimum(of_subchannel, of_cell[:, None]) * live)


def best_user(view: Instance) -> tuple[Ints, Floats]:
    """Equal shares, each sold to the user who pays most for it."""
    market = Market.of(view)
    shares = equal_shares(view, market)
    return market.sell(market.revenues(shares).argmax(1), shares)


class RoundRobin:
    """Equal shares; a cell's users take turns over the subchannels and the rounds."""

    def __init__(self) -> None:
        self._round = 0

    def start_episode(self, rng: np.random.Generator) -> None:
        self._round = 0

    def __call__(self, view: Instance) -> tuple[Ints, Floats]:
        market = Market.of(view)
        turn = (self._round + np.arange(view.shape[2])) % np.maximum(market.live.sum(1), 1)
        self._round += 1
        assignment = (market.live.cumsum(1) > turn[:, None, :]).argmax(1)
        return market.sell(assignment, equal_shares(view, market))


class Random:
    """A random user and a random share in each slot, with the caps filled."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)

    def start_episode(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def __call__(self, view: Instance) -> tuple[Ints, Floats]:
        market = Market.of(view)
        assignment = (self._rng.random(view.shape) + market.live).argmax(1)
        rates = equal_shares(view, market) / view.cross_gain * self._rng.random(assignment.shape)
        return market.sell(assignment, fill(view, rates))
