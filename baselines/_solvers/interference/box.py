"""The bound on one subchannel over a box of powers.

A link's worth is convex in R, so it lies under its secant from R(low) to R(high). The flattest such
secant, over the link's own range and over its cell's users, charges each other cell a linear price
for the harm that it does. The RBs are then separate, and each has a closed form.

Under an SINR cap, min(φ, φ(Γ)) is at most t·φ + (1 - t)·φ(Γ), for any t from 0 to 1. That keeps the
form. Each link gets the t at which it would want just the cap.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines._solvers.curve import bid, exponent, least_secant, steepness, worth
from baselines._solvers.filling import Bids, fill, level, new_bids
from baselines._solvers.interference.records import Network
from baselines._solvers.jit import allocating, kernel
from femto_env._inner import Bools, Floats, Ints

_LEAST_PART, _PASSES = 1e-9, 3


class Box(NamedTuple):
    """The range (K,) of each y, and which links (L,) may still be served."""

    low: Floats
    high: Floats
    alive: Bools


class Relaxed(NamedTuple):
    """The bound's workings.

    Attributes:
        quiet, swing: (L,). R(low), and R(high) - R(low).
        secant: (L,). How fast the link's worth falls with R, at least.
        weight, bonus: (L,). t·w, and (1 - t)·w·φ(Γ).
        surplus, wanted: (L,). The most that the link can add to the bound, and at which y.
        tangent: (L,). The least rate at which its worth falls with R anywhere in the box.
        choice, y: (K,). Each cell's best link, and its y.
        least_price, most_price: (K,). The range of each cell's cost and marginal harm.
        hidden, steep, rise: (K,). What `split` finds of each cell's range.
    """

    quiet: Floats
    swing: Floats
    secant: Floats
    weight: Floats
    bonus: Floats
    surplus: Floats
    wanted: Floats
    tangent: Floats
    choice: Ints
    y: Floats
    bids: Bids
    least_price: Floats
    most_price: Floats
    hidden: Floats
    steep: Floats
    rise: Floats


@allocating
def new_relaxed(cells: int, users: int) -> Relaxed:
    """For a subchannel of this size."""
    links, choice = cells * users, np.zeros(cells, np.int64)
    for k in range(cells):
        choice[k] = k * users
    return Relaxed(
        quiet=np.zeros(links),
        swing=np.zeros(links),
        secant=np.zeros(links),
        weight=np.zeros(links),
        bonus=np.zeros(links),
        surplus=np.zeros(links),
        wanted=np.zeros(links),
        tangent=np.zeros(links),
        choice=choice,
        y=np.zeros(cells),
        bids=new_bids(cells),
        least_price=np.zeros(cells),
        most_price=np.zeros(cells),
        hidden=np.zeros(cells),
        steep=np.zeros(cells),
        rise=np.zeros(cells),
    )


@kernel
def charge(c: Network, box: Box, slopes: Floats, prices: Floats) -> None:
    """Set each RB's price to its cost and the least harm that it does to each cell that sends.

    `slopes` (L,) say how fast each link's worth falls with R.
    """
    cells = len(prices)
    for j in range(cells):
        prices[j] = c.cost[j]
    for k in range(cells):
        if box.low[k] == 0:
            continue
        first, last = k * c.users, (k + 1) * c.users - 1
        while not box.alive[first]:
            first += 1
        while not box.alive[last]:
            last -= 1
        slope, coupling = slopes[first], c.coupling[first]
        if first == last:
            for j in range(cells):
                prices[j] += slope * coupling[j]
            continue
        for j in range(cells):
            least = slope * coupling[j]
            for link in range(first + 1, last + 1):
                if box.alive[link]:
                    least = min(least, slopes[link] * c.coupling[link, j])
            prices[j] += least


@kernel
def price_harm(c: Network, box: Box, r: Relaxed, nu: float) -> None:
    """Find each link's range of R and its secant, and charge the RBs by those."""
    cells = len(box.low)
    for k in range(cells):
        for link in range(k * c.users, (k + 1) * c.users if box.high[k] > 0 else 0):
            if not box.alive[link]:
                continue
            quiet, swing, coupling = 1.0, 0.0, c.coupling[link]
            for j in range(cells):
                quiet += coupling[j] * box.low[j]
                swing += coupling[j] * (box.high[j] - box.low[j])
            r.quiet[link], r.swing[link], r.secant[link] = quiet, swing, 0.0
            r.weight[link], r.bonus[link] = c.weight[link], 0.0
            if box.low[k] > 0:
                weak, strong = c.signal[link] * box.low[k], c.signal[link] * box.high[k]
                slope = least_secant(c.curve, weak, strong, quiet, swing)
                r.secant[link] = c.weight[link] * slope
    charge(c, box, r.secant, r.bids.price)
    for _ in range(_PASSES if c.cap < math.inf else 0):
        if not _flatten(c, box, r, nu):
            break
        charge(c, box, r.secant, r.bids.price)


@kernel
def _flatten(c: Network, box: Box, r: Relaxed, nu: float) -> bool:
    """Choose the t of each link that could pass the cap. False if none could."""
    found = False
    for k in range(len(box.low)):
        for link in range(k * c.users, (k + 1) * c.users if box.high[k] > 0 else 0):
            gain = c.signal[link] / r.quiet[link]
            if box.alive[link] and gain * box.high[k] > c.cap and c.weight[link] > 0:
                wanted = (r.bids.price[k] + nu * c.load[k]) / steepness(c.curve, gain, c.cap)
                weight = min(max(wanted, _LEAST_PART * c.weight[link]), c.weight[link])
                r.secant[link] *= weight / r.weight[link]
                r.weight[link], found = weight, True
                r.bonus[link] = (c.weight[link] - weight) * worth(c.curve, c.cap)
    return found


@kernel
def relax(c: Network, box: Box, r: Relaxed, nu: float, full: bool) -> tuple[float, float]:
    """The bound and its ν, from a guess at ν. The interference cap may be known to be `full`."""
    cells, most_load = len(box.low), 0.0
    for k in range(cells):
        most_load += c.load[k] * box.high[k]
    if most_load <= 1:
        nu = 0.0
    else:
        for k in range(cells):
            while not box.alive[r.choice[k]]:
                r.choice[k] = k * c.users + (r.choice[k] + 1) % c.users
            link = r.choice[k]
            gain = c.signal[link] / r.quiet[link] if box.high[k] > 0 else 0.0
            r.bids.scale[k], r.bids.offset[k] = bid(c.curve, r.weight[link], gain)
        nu = fill(exponent(c.curve), r.bids, c.load, box.low, box.high, nu, full, r.y)
    bound = nu
    for k in range(cells):
        low, price, top = box.low[k], r.bids.price[k] + nu * c.load[k], -math.inf
        r.y[k] = 0.0
        if box.high[k] == 0:
            continue
        for link in range(k * c.users, (k + 1) * c.users):
            if box.alive[link]:
                gain = c.signal[link] / r.quiet[link]
                scale, offset = bid(c.curve, r.weight[link], gain)
                top_y = level(exponent(c.curve), scale, price) - offset
                y = r.wanted[link] = min(max(top_y, low), box.high[k])
                earned = r.weight[link] * worth(c.curve, gain * y) + r.bonus[link]
                r.surplus[link] = earned - price * (y - low)
                if r.surplus[link] > top:
                    top, r.choice[k], r.y[k] = r.surplus[link], link, y
        bound += top - (c.cost[k] + nu * c.load[k]) * low
    return bound, nu
