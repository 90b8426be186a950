"""Depth-first branch and bound on one subchannel."""

import math

import numpy as np

from baselines._solvers.interference.box import Box, Relaxed, new_relaxed, price_harm, relax
from baselines._solvers.interference.climb import Climber, appraise, climb, copy, fit
from baselines._solvers.interference.cuts import cut_by_bound, cut_by_cap, cut_by_slopes, must_fill
from baselines._solvers.interference.records import Network, only
from baselines._solvers.interference.splitting import split
from baselines._solvers.jit import allocating, kernel
from femto_env._inner import Floats, Ints

_MOST_DEPTH, _DEPTH_FOR_EACH_CELL = 4096, 100
_CLIMB_STEPS, _TRY_EVERY = 200, 8
_SHRUNK = 0.7
"""A box is bounded again if a cut leaves less than this share of some range."""
_RETREATS, _RETREAT, _FIRST_RETREAT = 20, 1.5, 1e-3
"""In the second half of its boxes, a search raises its slack so many times, by this factor."""


@kernel
def _tighten(
    c: Network, box: Box, r: Relaxed, nu: float, enough: float, before: Floats
) -> tuple[float, float]:
    """Bound and cut a box for as long as that shrinks it much; returns its bound and its ν."""
    full, cells = False, len(box.low)
    while cut_by_cap(c, box, full):
        for k in range(cells):
            before[k] = box.high[k] - box.low[k]
        price_harm(c, box, r, nu)
        bound, nu = relax(c, box, r, nu, full)
        if bound <= enough:
            break
        cut_by_bound(c, box, r, nu, bound - enough)
        if not cut_by_slopes(c, box, r):
            break
        again = not full and c.cap == math.inf and must_fill(c, box, r)
        full |= again
        for k in range(cells):
            again |= box.high[k] - box.low[k] < _SHRUNK * before[k]
        if not again:
            return bound, nu
    return -math.inf, nu


@allocating
def search(
    net: Network,
    y: Floats,
    value: float,
    slack: float,
    boxes: int,
    stop: Ints,
    climber: Climber,
) -> tuple[float, float, int]:
    """Improve `y`, which has this `value`, until nothing can beat it by more than `slack`.

    Returns its value, a bound, and the boxes that it searched.
    """
    c, cells = only(net), y.shape[1]
    depth = min(_MOST_DEPTH, _DEPTH_FOR_EACH_CELL * cells)
    lows, highs = np.empty((depth, cells)), np.empty((depth, cells))
    alive = np.empty((depth, cells * c.users), np.bool_)
    nus, bounds = np.empty(depth), np.empty(depth)
    r, point, widths = new_relaxed(cells, c.users), np.zeros((1, cells)), np.zeros(cells)
    for k in range(cells):
        lows[0, k], highs[0, k] = c.least[k], c.most[k]
    for link in range(cells * c.users):
        alive[0, link] = c.weight[link] > 0 or c.most[link // c.users] == 0
    top, nus[0], bounds[0] = 0, 0.0, math.inf
    searched, retreat, left, tolerance = 0, boxes // 2, -math.inf, slack / 100
    while top >= 0 and (searched == 0 or (searched < boxes and not stop[0])):
        searched += 1
        if searched > retreat > 0:
            slack = _RETREAT * max(slack, _FIRST_RETREAT * value)
            retreat += max(1, boxes // (2 * _RETREATS))
        box = Box(lows[top], highs[top], alive[top])
        bound, nu = _tighten(c, box, r, nus[top], value + slack, widths)
        if bound > value + slack and (searched % _TRY_EVERY == 0 or bound < value + 2 * slack):
            for k in range(cells):
                point[0, k] = r.y[k]
            fit(net, point)
            if appraise(net, point, climber) > value:
                value = climb(net, point, _CLIMB_STEPS, tolerance, climber)
                copy(y, point)
        bound = min(bound, bounds[top])
        if bound <= value + slack or top == depth - 1:
            left, top = max(left, bound), top - 1
            continue
        k, place = split(c, box, r)
        for j in range(cells):
            lows[top + 1, j], highs[top + 1, j] = lows[top, j], highs[top, j]
        for link in range(cells * c.users):
            alive[top + 1, link] = alive[top, link]
        if math.isnan(place):
            for link in range(k * c.users, (k + 1) * c.users):
                alive[top + 1, link] = link == r.choice[k]
            alive[top, r.choice[k]] = False
        else:
            highs[top, k] = lows[top + 1, k] = place
        nus[top] = nus[top + 1] = nu
        bounds[top] = bounds[top + 1] = bound
        top += 1
    for index in range(top + 1):
        left = max(left, bounds[index])
    return value, max(left, value + slack), searched
