"""Water-filling, which is exact when only one kind of cap binds and no two users tie."""

import math

from baselines._solvers.dual.jit import kernel
from baselines._solvers.dual.problem import Problem, surplus
from femto_env._inner import Floats, Ints

_SWAPS = 3


@kernel
def water_fill(
    p: Problem, load: Floats, start: int, stride: int, count: int, links: Ints, y: Floats
) -> float:
    """Share one cap among its slots as if it were the only one; returns its multiplier.

    A slot with the load a takes y = max(0, level·√(wc/a) - c), and the multiplier is 1/level².
    """
    slots = range(start, start + stride * count, stride)
    for slot in slots:
        links[slot] = p.first[slot]
    level = math.inf
    for _ in range(_SWAPS):
        for slot in slots:
            y[slot] = 1.0 if p.last[slot] > p.first[slot] else 0.0
        dropped = True
        while dropped:
            floors, widths = 1.0, 0.0
            for slot in slots:
                if y[slot] > 0:
                    root_c = p.root_c[links[slot]]
                    floors += load[slot] * root_c**2
                    widths += math.sqrt(load[slot]) * root_c * p.root_w[links[slot]]
            if widths == 0:
                return 0.0
            level, dropped = floors / widths, False
            for slot in slots:
                if y[slot] > 0:
                    root_c, root_w = p.root_c[links[slot]], p.root_w[links[slot]]
                    y[slot] = max(0.0, root_c * (level * root_w / math.sqrt(load[slot]) - root_c))
                    dropped |= y[slot] == 0

        swapped = False
        for slot in slots:
            for link in range(p.first[slot], p.last[slot]):
                if link != links[slot]:
                    root_price = math.sqrt(load[slot]) / level
                    if surplus(p, link, root_price) > surplus(p, links[slot], root_price):
                        links[slot], swapped = link, True
        if not swapped:
            break
    return 1 / level**2
