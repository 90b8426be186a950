"""The best feasible point found so far."""

from typing import NamedTuple

import numpy as np

from baselines._solvers.dual.problem import Problem, best_value
from baselines._solvers.jit import allocating, kernel
from femto_env._inner import Floats, Ints


class Incumbent(NamedTuple):
    """`value[0]` is what the shares `y` earn from `links`. The last two are scratch space."""

    value: Floats
    y: Floats
    links: Ints
    fitted: Floats
    load: Floats


@allocating
def new_incumbent(p: Problem) -> Incumbent:
    """Room for a point of `p`."""
    slots = len(p.u)
    return Incumbent(
        np.empty(1), np.empty(slots), np.empty(slots, np.int64), np.empty(slots), np.empty(p.cells)
    )


@kernel
def offer(p: Problem, best: Incumbent, y: Floats) -> None:
    """Scale `y` to fit the caps, give each share to its best user, and keep the better point."""
    cells, fitted, load = p.cells, best.fitted, best.load
    for k in range(cells):
        load[k] = 0.0
    for n in range(p.subchannels):
        for k in range(cells):
            load[k] += p.v[n * cells + k] * y[n * cells + k]
    total = 0.0
    for n in range(p.subchannels):
        used = 0.0
        for k in range(cells):
            slot = n * cells + k
            fitted[slot] = y[slot] / max(load[k], 1.0)
            used += p.u[slot] * fitted[slot]
        for slot in range(n * cells, (n + 1) * cells):
            fitted[slot] /= max(used, 1.0)
            total += best_value(p, slot, fitted[slot])[0]
    if total > best.value[0]:
        best.value[0] = total
        for slot in range(len(y)):
            best.y[slot], best.links[slot] = fitted[slot], best_value(p, slot, fitted[slot])[1]
