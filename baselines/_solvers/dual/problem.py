"""An instance in scaled form, and the arithmetic of one slot."""

import math
from typing import NamedTuple, cast

import numpy as np

from baselines._solvers.dual.jit import kernel
from baselines._solvers.scaled import NEGLIGIBLE
from femto_env._inner import LN2, TINY, Floats, Ints
from femto_env.parts import PRICE_MARGIN

ADJACENT = cast(int, np.int64(1))
"""The stride of a subchannel's slots. Numba would compile a function anew for a plain constant."""


class Problem(NamedTuple):
    """Slot n·K + k is subchannel n of cell k, so a subchannel's slots are adjacent.

    Each slot lists its undominated users by falling w. Those in `first:last` are still allowed.
    Multipliers are kept as one vector: ν for the N subchannels, then η for the K cells.
    """

    cells: int
    subchannels: int
    root_w: Floats
    root_c: Floats
    user: Ints
    first: Ints
    last: Ints
    u: Floats
    v: Floats


@kernel
def new_problem(cells: int, users: int, subchannels: int) -> Problem:
    """Room for an instance of this shape."""
    slots = cells * subchannels
    links = slots * users
    return Problem(
        cells,
        subchannels,
        np.empty(links),
        np.empty(links),
        np.empty(links, np.int64),
        np.empty(slots, np.int64),
        np.empty(slots, np.int64),
        np.empty(slots),
        np.empty(slots),
    )


@kernel
def load(p: Problem, h: Floats, g: Floats, worth: Floats, cap: Floats, power: Floats) -> float:
    """Fill `p` from an instance. Returns the unit of revenue: the most that one link can earn."""
    cells, users, subchannels = h.shape
    unit = 0.0
    for k in range(cells):
        for user in range(users):
            for n in range(subchannels):
                sinr = h[k, user, n] * min(cap[n] / g[k, n], power[k])
                unit = max(unit, worth[k, user, n] * sinr / (1 + sinr))

    end = 0
    for n in range(subchannels):
        for k in range(cells):
            slot, start = n * cells + k, end
            reach = min(cap[n] / g[k, n], power[k])
            for user in range(users):
                gain, w = h[k, user, n], worth[k, user, n]
                if gain <= TINY or w * gain * reach <= NEGLIGIBLE * unit * (1 + gain * reach):
                    continue
                # A user with no more w and no more w/c than another earns less at every share.
                beaten = False
                for other in range(users):
                    rival, rival_gain = worth[k, other, n], h[k, other, n]
                    if rival >= w and rival * rival_gain >= w * gain:
                        beaten |= other < user or rival > w or rival_gain > gain
                if beaten:
                    continue
                at, root_w = end, math.sqrt(w / unit)
                while at > start and p.root_w[at - 1] < root_w:
                    p.root_w[at], p.root_c[at] = p.root_w[at - 1], p.root_c[at - 1]
                    p.user[at] = p.user[at - 1]
                    at -= 1
                p.root_w[at], p.root_c[at], p.user[at] = root_w, 1 / math.sqrt(gain * reach), user
                end += 1
            p.first[slot], p.last[slot] = start, end
            p.u[slot] = reach * g[k, n] / cap[n] if end > start else 0.0
            p.v[slot] = reach / power[k] if end > start else 0.0
    return unit / LN2


@kernel
def write_decision(
    p: Problem,
    y: Floats,
    links: Ints,
    h: Floats,
    g: Floats,
    worth: Floats,
    cap: Floats,
    power: Floats,
    assignment: Ints,
    prices: Floats,
) -> float:
    """Price the shares `y` of `links` in watts, as `Market.sell` does; returns their revenue."""
    total = 0.0
    for n in range(p.subchannels):
        for k in range(p.cells):
            slot = n * p.cells + k
            reach = min(cap[n] / g[k, n], power[k])
            assignment[k, n], prices[k, n] = -1, 0.0
            if y[slot] > 0:
                user = p.user[links[slot]]
                gain, w = h[k, user, n], worth[k, user, n]
                price = w * (1 / LN2) * PRICE_MARGIN / (g[k, n] * (y[slot] * reach + 1 / gain))
                per_watt = price * g[k, n]
                total += per_watt * max(w / (per_watt * LN2) - 1 / gain, 0.0)
                assignment[k, n], prices[k, n] = user, price
            elif reach > 0:
                for user in range(h.shape[1]):
                    refused = worth[k, user, n] * h[k, user, n] * (PRICE_MARGIN / LN2) / g[k, n]
                    prices[k, n] = max(prices[k, n], refused)
    return total


@kernel
def marginal_price(p: Problem, duals: Floats, n: int, k: int) -> float:
    """π of a slot."""
    slot = n * p.cells + k
    return float(p.u[slot] * duals[n] + p.v[slot] * duals[p.subchannels + k])


@kernel
def surplus(p: Problem, link: int, root_price: float) -> float:
    """The most that revenue can exceed π·y by."""
    return float(max(0.0, p.root_w[link] - p.root_c[link] * root_price) ** 2)


@kernel
def best_surplus(p: Problem, slot: int, price: float) -> float:
    """The largest surplus among a slot's allowed users."""
    root_price, best = math.sqrt(price), 0.0
    for link in range(p.first[slot], p.last[slot]):
        best = max(best, surplus(p, link, root_price))
    return best


@kernel
def best_revenue(p: Problem, slot: int, y: float) -> tuple[float, int]:
    """What the best allowed user pays for the share `y`, and its link."""
    best, chosen = 0.0, p.first[slot]
    for link in range(p.first[slot], p.last[slot]):
        revenue = p.root_w[link] ** 2 * y / (y + p.root_c[link] ** 2)
        if revenue > best:
            best, chosen = revenue, link
    return best, chosen


@kernel
def subchannel_bound(p: Problem, duals: Floats, n: int) -> float:
    """A subchannel's term of the bound: its ν and its slots' surpluses."""
    total = float(duals[n])
    for k in range(p.cells):
        total += best_surplus(p, n * p.cells + k, marginal_price(p, duals, n, k))
    return total


@kernel
def dual_bound(p: Problem, duals: Floats) -> float:
    """At least the revenue of any allowed decision, whatever the multipliers."""
    total = 0.0
    for n in range(p.subchannels):
        total += subchannel_bound(p, duals, n)
    for k in range(p.cells):
        total += duals[p.subchannels + k]
    return total


@kernel
def copy_into(target: Floats | Ints, source: Floats | Ints) -> None:
    """`target[:] = source`, which takes Numba seconds to compile."""
    for i in range(len(target)):
        target[i] = source[i]
