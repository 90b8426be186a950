"""The powers y (count, K) that climbs start from. They depend on nothing but the sizes."""

from functools import lru_cache

import numpy as np

from femto_env._inner import Floats

KEEP = -1.0
"""In a start, this stands for the cell's power in the best point so far."""
# Chosen on networks from other seeds than the test seeds.
_CELLS_ON, _FEWEST_ON, _MOST_ON = 0.4, 1.5, 0.7
_KICKED_ON, _MOST_KICKED_OFF = 2, 0.6
_MOST_GAINS = 3_000_000
"""Starts × K². A larger network gets fewer random starts, since each takes so much longer."""


@lru_cache(maxsize=16)
def random_sets(count: int, cells: int) -> Floats:
    """Random sets of cells at full power."""
    return 1.0 * (np.random.default_rng(0).random((count, cells)) < _CELLS_ON)


def each_alone(cells: int) -> Floats:
    """Each cell alone at full power. A climb then wakes the cells that go well with it."""
    return np.eye(cells)


@lru_cache(maxsize=16)
def thorough(cells: int, effort: int = 1) -> Floats:
    """Each cell alone; then sets of every size; and then kicks, which switch a few cells."""
    rng, most = np.random.default_rng(0), _MOST_GAINS // cells**2
    sets, kicks = (min(count, most) * effort for count in (cells**2 // 10, 2 * cells))
    sparsest = min(_FEWEST_ON / cells, _MOST_ON)
    density = np.exp(rng.uniform(np.log(sparsest), np.log(_MOST_ON), (sets, 1)))
    fresh = rng.random((sets, cells)) < density
    off = rng.random((kicks, cells)) < rng.uniform(0, _MOST_KICKED_OFF, (kicks, 1))
    on = rng.random((kicks, cells)) < _KICKED_ON / cells
    return np.concatenate([each_alone(cells), fresh, np.where(on, 1.0, np.where(off, 0.0, KEEP))])
