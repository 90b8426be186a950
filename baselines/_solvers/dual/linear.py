"""The Newton system: diagonal but for one N × K block, so a Schur complement solves it."""

import math
from typing import NamedTuple

import numpy as np

from baselines._solvers.dual.jit import kernel
from femto_env._inner import Floats


class System(NamedTuple):
    """[[diag, B], [Bᵀ, diag]] over (ν, η). The longer of the two is eliminated.

    `block` is B, transposed if need be so that its rows are the eliminated side.
    """

    diagonal: Floats
    block: Floats
    factor: Floats
    long_start: int
    short_start: int


@kernel
def new_system(cells: int, subchannels: int) -> System:
    """Room for the system of this shape."""
    long, short = max(cells, subchannels), min(cells, subchannels)
    starts = (0, subchannels) if subchannels >= cells else (subchannels, 0)
    return System(
        np.empty(long + short), np.empty((long, short)), np.empty((short, short)), *starts
    )


@kernel
def factorise(system: System) -> None:
    """The Cholesky factor of the Schur complement, in the lower triangle of `factor`."""
    diagonal, block, factor, long_start, short_start = system
    long, short = block.shape
    for i in range(short):
        for j in range(i):
            factor[i, j] = 0.0
        factor[i, i] = diagonal[short_start + i]
    for row in range(long):
        inverse = 1 / diagonal[long_start + row]
        for i in range(short):
            weight = block[row, i] * inverse
            for j in range(i + 1):
                factor[i, j] -= weight * block[row, j]
    for i in range(short):
        for j in range(i + 1):
            entry = factor[i, j]
            for m in range(j):
                entry -= factor[i, m] * factor[j, m]
            # A tie between users makes the complement cancel to rounding error, even below 0.
            least = 1e-15 * diagonal[short_start + i]
            factor[i, j] = entry / factor[j, j] if j < i else math.sqrt(max(entry, least))


@kernel
def solve_in_place(system: System, x: Floats) -> None:
    """Replace the right-hand side `x` with the solution."""
    diagonal, block, factor, long_start, short_start = system
    long, short = block.shape
    for row in range(long):
        weight = x[long_start + row] / diagonal[long_start + row]
        for i in range(short):
            x[short_start + i] -= weight * block[row, i]
    for i in range(short):
        entry = x[short_start + i]
        for j in range(i):
            entry -= factor[i, j] * x[short_start + j]
        x[short_start + i] = entry / factor[i, i]
    for i in range(short - 1, -1, -1):
        x[short_start + i] /= factor[i, i]
        for j in range(i):
            x[short_start + j] -= factor[i, j] * x[short_start + i]
    for row in range(long):
        entry = x[long_start + row]
        for i in range(short):
            entry -= block[row, i] * x[short_start + i]
        x[long_start + row] = entry / diagonal[long_start + row]
