"""Local ascent. Each slot pays the marginal harm that it does to the others, and water-fills.

WMMSE takes the same steps with more cautious bids. Its receiver gain u and its weight W give
w·W·u² = w·γφ'(γ)/R, which is a link's marginal harm for each unit of R.
"""

from typing import NamedTuple

import numpy as np

from baselines._solvers.curve import turnover, worth
from baselines._solvers.filling import MMSE, Bids, bid, fill, new_bids
from baselines._solvers.interference.records import Network
from baselines._solvers.jit import allocating, kernel
from femto_env._inner import PAYMENT, Floats

_ROUNDS_OF_CAPS = 50
_AGREED = 1e-9


class Climber(NamedTuple):
    """Room for one climb.

    Attributes:
        scale, price, offset: (N, K). The bids at the last point that was appraised.
        slope: (N, K). The gradient there.
        nu, eta: (N,) and (K,). The multipliers of the caps.
        line, row: One cell's or one subchannel's bids; and the cell's spend, range and y.
    """

    scale: Floats
    price: Floats
    offset: Floats
    slope: Floats
    target: Floats
    trial: Floats
    nu: Floats
    eta: Floats
    line: Bids
    row: Floats


@allocating
def new_climber(subchannels: int, cells: int) -> Climber:
    """For a network of this size."""
    slots = np.zeros((6, subchannels, cells))
    return Climber(
        slots[0], slots[1], slots[2], slots[3], slots[4], slots[5],
        np.zeros(subchannels), np.zeros(cells), new_bids(subchannels), np.zeros((4, subchannels)),
    )  # fmt: skip


@kernel
def best_link(net: Network, n: int, k: int, y: Floats) -> tuple[int, float, float]:
    """The slot's best link, its R and its worth. In a silent slot, that is the steepest one."""
    best, best_rise, top = 0, 1.0, -1.0
    for link in range(k * net.users, (k + 1) * net.users):
        rise = 1.0
        for j in range(y.shape[1]):
            rise += net.heard[n, link, j] * y[n, j]
        gain = net.signal[n, link] / rise
        score = net.weight[n, link] * (worth(net.bend, gain * y[n, k]) if y[n, k] > 0 else gain)
        if score > top:
            best, best_rise, top = link, rise, score
    return best, best_rise, top if y[n, k] > 0 else 0.0


@kernel
def appraise(net: Network, kind: int, y: Floats, c: Climber) -> float:
    """The worth of `y` less its cost. It leaves the bids and the gradient in `c`."""
    total, cells = 0.0, y.shape[1]
    for n in range(len(y)):
        for k in range(cells):
            c.price[n, k], c.slope[n, k] = net.cost[n, k], 0.0
        for k in range(cells):
            link, rise, value = best_link(net, n, k, y)
            weight, gain = net.weight[n, link], net.signal[n, link] / rise
            sinr = gain * y[n, k]
            total += value - net.cost[n, k] * y[n, k]
            own = weight * gain / (1 + sinr) / (1 + sinr if net.bend == PAYMENT else 1.0)
            c.slope[n, k] += own
            if kind == MMSE:
                c.scale[n, k], c.offset[n, k] = (own * (1 + sinr)) ** 2 * y[n, k], 0.0
                c.price[n, k] += own * sinr
                c.slope[n, k] += own * sinr
            else:
                c.scale[n, k], c.offset[n, k] = bid(kind, weight, gain)
            if sinr > 0:
                harm = weight * turnover(net.bend, sinr) / rise
                for j in range(cells):
                    c.price[n, j] += harm * net.heard[n, link, j]
        for k in range(cells):
            c.slope[n, k] -= c.price[n, k]
    return total


@kernel
def fit(net: Network, y: Floats) -> None:
    """Move `y` into its range, and then towards the least of it until the caps hold."""
    subchannels, cells = y.shape
    for k in range(cells):
        spent = 0.0
        for n in range(subchannels):
            y[n, k] = min(max(y[n, k], net.least[n, k]), net.most[n, k])
            spent += net.spend[n, k] * y[n, k]
        if spent > 1:
            for n in range(subchannels):
                y[n, k] /= spent
    for n in range(subchannels):
        room, rest = 1.0, 0.0
        for k in range(cells):
            room -= net.load[n, k] * net.least[n, k]
            rest += net.load[n, k] * (y[n, k] - net.least[n, k])
        if rest > max(room, 0.0):
            for k in range(cells):
                y[n, k] = net.least[n, k] + (y[n, k] - net.least[n, k]) * max(room, 0.0) / rest


@kernel
def _fill_cell(net: Network, kind: int, k: int, c: Climber) -> float:
    """Water-fill one cell under its power cap; returns by how much its η moved."""
    spend, least, most, y = c.row[0], c.row[1], c.row[2], c.row[3]
    for n in range(len(y)):
        c.line.scale[n], c.line.offset[n] = c.scale[n, k], c.offset[n, k]
        c.line.price[n] = c.price[n, k]
        spend[n], least[n], most[n] = net.spend[n, k], net.least[n, k], net.most[n, k]
        c.line.price[n] += c.nu[n] * net.load[n, k]
    before: float = c.eta[k]
    after = c.eta[k] = fill(kind, c.line, spend, least, most, before, False, y)
    return abs(after - before)


@kernel
def aim(net: Network, kind: int, c: Climber) -> None:
    """Set the target to what the slots bid for, by pricing the two kinds of cap in turn."""
    subchannels, cells = c.target.shape
    for _ in range(_ROUNDS_OF_CAPS):
        for n in range(subchannels):
            for k in range(cells):
                c.trial[n, k] = c.price[n, k] + c.eta[k] * net.spend[n, k]
            bids = Bids(c.scale[n], c.trial[n], c.offset[n])
            low, high, y = net.least[n], net.most[n], c.target[n]
            c.nu[n] = fill(kind, bids, net.load[n], low, high, c.nu[n], False, y)
        moved = 0.0
        for k in range(cells if subchannels > 1 else 0):
            moved += _fill_cell(net, kind, k, c)
        if moved <= _AGREED:
            break
    fit(net, c.target)


@kernel
def promised(y: Floats, c: Climber) -> float:
    """What the step to the target would gain, if the gradient held all the way."""
    gain = 0.0
    for n in range(len(y)):
        for k in range(y.shape[1]):
            gain += c.slope[n, k] * (c.target[n, k] - y[n, k])
    return gain


@kernel
def climb(net: Network, y: Floats, steps: int, tolerance: float, c: Climber) -> float:
    """Improve `y` until a step promises less than `tolerance`; returns its worth less its cost."""
    subchannels, cells = y.shape
    fit(net, y)
    value = appraise(net, net.bend, y, c)
    for _ in range(steps):
        aim(net, net.bend, c)
        promise, stride, reached = promised(y, c), 1.0, value
        while reached <= value and stride * promise > tolerance:
            for n in range(subchannels):
                for k in range(cells):
                    c.trial[n, k] = (1 - stride) * y[n, k] + stride * c.target[n, k]
            reached = appraise(net, net.bend, c.trial, c)
            stride /= 4
        if reached <= value:
            break
        value = reached
        copy(y, c.trial)
    return value


@kernel
def copy(into: Floats, y: Floats) -> None:
    """Numba takes seconds to compile `into[:] = y`."""
    for n in range(len(y)):
        for k in range(y.shape[1]):
            into[n, k] = y[n, k]
