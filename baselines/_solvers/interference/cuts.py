"""Ways to shrink a box without losing the optimum."""

import math

from baselines._solvers.curve import (
    bid,
    exponent,
    least_turnover,
    most_turnover,
    sinr_for,
    steepness,
    worth,
)
from baselines._solvers.filling import level
from baselines._solvers.interference.box import Box, Relaxed, charge
from baselines._solvers.interference.records import Network
from baselines._solvers.jit import kernel
from femto_env._inner import Floats

_SAFE = 1e-9
"""Cuts stop this much short, so that rounding never makes them too deep."""


@kernel
def cut_by_cap(c: Network, box: Box, full: bool) -> bool:
    """Keep what is within the interference cap, and fills it if it must. False if nothing is."""
    room, over = 1 + _SAFE, _SAFE - 1
    for k in range(len(box.low)):
        room -= c.load[k] * box.low[k]
        over += c.load[k] * box.high[k]
    if room < 0 or (full and over < 0):
        return False
    for k in range(len(box.low)):
        low, high = box.low[k], box.high[k]
        if c.load[k] * (high - low) > room:
            box.high[k] = low + room / c.load[k]
        if full and c.load[k] * (high - low) > over:
            box.low[k] = min(high - over / c.load[k], box.high[k])
    return True


@kernel
def must_fill(c: Network, box: Box, r: Relaxed) -> bool:
    """Whether the optimum can lie in the box only where the interference cap is full.

    All cells getting louder by one factor gains Σ w·γφ'(γ)/R. Where that is more than the powers
    cost, only a cap can stop them. If just one cell's can, that cell is set to it. This does not
    hold under an SINR cap.
    """
    cells, cost, load, stops, stopper = len(box.low), 0.0, 0.0, 0, 0
    for k in range(cells):
        cost += c.cost[k] * box.high[k]
        load += c.load[k] * box.high[k]
        if box.high[k] == c.most[k] > 0 and c.load[k] * c.most[k] < 1:
            stops, stopper = stops + 1, k
    if stops > 1 or (stops == 1 and load >= 1 - _SAFE):
        return False
    for k in range(cells if cost > 0 else 0):
        least = math.inf if box.low[k] > 0 else 0.0
        for link in range(k * c.users, (k + 1) * c.users):
            if box.alive[link] and least > 0:
                loud = r.quiet[link] + r.swing[link]
                weak, strong = c.signal[link] * box.low[k], c.signal[link] * box.high[k]
                gain = least_turnover(c.curve, weak / loud, strong / r.quiet[link])
                least = min(least, c.weight[link] * gain / loud)
        cost -= least
    if cost > 0:
        return False
    if stops:
        box.low[stopper] = box.high[stopper]
    return not stops


@kernel
def cut_by_bound(c: Network, box: Box, r: Relaxed, nu: float, spare: float) -> None:
    """Drop the links, and the ends of each range, that alone take `spare` off the bound.

    A link's part of the bound is concave in y and in φ, so a Newton step from an end never goes
    too far.
    """
    for k in range(len(box.low)):
        low, high, price = box.low[k], box.high[k], r.bids.price[k] + nu * c.load[k]
        if high == 0:
            continue
        least, start, end = r.surplus[r.choice[k]] - spare, high, low
        for link in range(k * c.users, (k + 1) * c.users):
            if not box.alive[link]:
                continue
            if r.surplus[link] < least:
                box.alive[link] = False
                continue
            weight, gain, wanted = r.weight[link], c.signal[link] / r.quiet[link], r.wanted[link]
            first, last, need = low, high, least - r.bonus[link]
            if wanted > low and start > low:
                now = worth(c.curve, gain * low)
                if weight * now < need:
                    slope = steepness(c.curve, gain, gain * low)
                    now += (need - weight * now) / (weight - price / slope)
                    first = min(max(sinr_for(c.curve, now) / gain * (1 - _SAFE), low), wanted)
            if wanted < high and end < high:
                short = need - weight * worth(c.curve, gain * high) + price * (high - low)
                if short > 0:
                    step = short / (price - weight * steepness(c.curve, gain, gain * high))
                    last = max(min(high - step * (1 - _SAFE), high), wanted)
            start, end = min(start, first), max(end, last)
        box.low[k], box.high[k] = start, end


@kernel
def _least_prices(c: Network, box: Box, r: Relaxed, prices: Floats) -> None:
    """The least that each RB's cost and marginal harm can be."""
    for k in range(len(prices)):
        for link in range(k * c.users, (k + 1) * c.users if box.low[k] > 0 else 0):
            if box.alive[link]:
                loud = r.quiet[link] + r.swing[link]
                weak, strong = c.signal[link] * box.low[k], c.signal[link] * box.high[k]
                flat = least_turnover(c.curve, weak / loud, strong / loud)
                # A link that could reach the cap may lose nothing.
                below = strong < (1 - _SAFE) * c.cap * r.quiet[link]
                r.tangent[link] = c.weight[link] * flat / loud if below else 0.0
    charge(c, box, r.tangent, prices)


@kernel
def _most_prices(c: Network, box: Box, r: Relaxed, prices: Floats) -> None:
    """The most that they can be."""
    for j in range(len(prices)):
        prices[j] = c.cost[j]
    for k in range(len(prices)):
        for link in range(k * c.users, (k + 1) * c.users if box.high[k] > 0 else 0):
            if box.alive[link]:
                quiet, coupling = r.quiet[link], c.coupling[link]
                weak, strong = c.signal[link] * box.low[k], c.signal[link] * box.high[k]
                most = most_turnover(c.curve, weak / quiet, strong / quiet)
                steep = c.weight[link] * most / quiet
                for j in range(len(prices)):
                    prices[j] += steep * coupling[j]


@kernel
def cut_by_slopes(c: Network, box: Box, r: Relaxed) -> bool:
    """Keep the powers that can be a best response to their marginal harm. False if none can."""
    cells, load, least, most = len(box.low), 0.0, r.least_price, r.most_price
    for k in range(cells):
        load += c.load[k] * box.high[k]
    e = exponent(c.curve)
    # A cap that can be full has a price of its own, which may be any.
    slack = load < 1 - _SAFE
    _least_prices(c, box, r, least)
    if slack:
        _most_prices(c, box, r, most)
    for k in range(cells):
        if box.high[k] == 0:
            continue
        start, end = c.most[k], c.least[k]
        for link in range(k * c.users, (k + 1) * c.users):
            if box.alive[link]:
                loud = r.quiet[link] + r.swing[link]
                small, near = bid(c.curve, c.weight[link], c.signal[link] / r.quiet[link])
                large, far = bid(c.curve, c.weight[link], c.signal[link] / loud)
                # No optimum needs an SINR above the cap, since less power harms nobody.
                highest = level(e, large, least[k]) * (1 + _SAFE) - near
                end = max(end, min(highest, c.cap * far * (1 + _SAFE)))
                if slack:
                    lowest = level(e, small, most[k]) * (1 - _SAFE) - far
                    start = min(start, lowest, c.cap * near * (1 - _SAFE))
        box.high[k] = min(box.high[k], end)
        if slack:
            box.low[k] = max(box.low[k], start)
        if box.low[k] > box.high[k]:
            return False
    return True
