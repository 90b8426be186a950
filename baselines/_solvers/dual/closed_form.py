"""Water-filling, which is exact when only one kind of cap binds and no two users tie."""

import math

from baselines._solvers.curve import headroom, price_at
from baselines._solvers.dual.problem import Problem, surplus
from baselines._solvers.jit import kernel
from femto_env._inner import Floats, Ints

_SWAPS = 3


@kernel
def water_fill(
    p: Problem, load: Floats, start: int, stride: int, count: int, links: Ints, y: Floats
) -> float:
    """Share one cap among its slots as if it were the only one; returns its multiplier.

    A slot with the load a takes y = max(0, level·width - c), where width - c is its best
    share at the price a. The multiplier is level^-bend.
    """
    slots = range(start, start + stride * count, stride)
    for slot in slots:
        links[slot] = p.first[slot]
    multiplier = 0.0
    for _ in range(_SWAPS):
        for slot in slots:
            y[slot] = 1.0 if p.last[slot] > p.first[slot] else 0.0
        dropped = True
        while dropped:
            floors, widths = 1.0, 0.0
            for slot in slots:
                if y[slot] > 0:
                    # Until the level is known, y holds the width.
                    root_c, root_w = p.root_c[links[slot]], p.root_w[links[slot]]
                    y[slot] = root_c**2 * headroom(p.curve, root_w, root_c * math.sqrt(load[slot]))
                    floors += load[slot] * root_c**2
                    widths += load[slot] * y[slot]
            if widths == 0:
                return 0.0
            level, dropped = floors / widths, False
            for slot in slots:
                if y[slot] > 0:
                    y[slot] = max(0.0, level * y[slot] - p.root_c[links[slot]] ** 2)
                    dropped |= y[slot] == 0

        multiplier = price_at(p.curve, level)
        swapped = False
        for slot in slots:
            for link in range(p.first[slot], p.last[slot]):
                if link != links[slot]:
                    root_price = math.sqrt(load[slot] * multiplier)
                    if surplus(p, link, root_price) > surplus(p, links[slot], root_price):
                        links[slot], swapped = link, True
        if not swapped:
            break
    return multiplier
