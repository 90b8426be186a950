"""The ceiling on any policy with late reports, from `scripts/ceiling.py`."""

import itertools

import numpy as np
import pytest

from femto_env import load_scenario
from scripts.ceiling import Subchannel, headroom


def test_the_global_maximum_is_found_where_a_grid_finds_it():
    rng = np.random.default_rng(0)
    for _ in range(4):
        w, c = (
            rng.uniform(1, 3, (2, 2)),
            np.exp(rng.normal(-1, 1, (2, 2, 1)) + rng.normal(0, 1, (2, 2, 30))),
        )
        level = np.geomspace(1e-3, 30, 500)[:, None]
        best = 0.0
        for first, second in itertools.product(range(2), repeat=2):
            x, y = (np.maximum(w[k, f] * level - c[k, f], 0) for k, f in ((0, first), (1, second)))
            paid = (x / level)[:, None] + y / level
            best = max(best, (paid / np.maximum(x[:, None] + y, 1)).mean(-1).max())
        assert best <= Subchannel(w, c, np.full(30, 1 / 30)).maximum(1e-3) <= best * 1.004


def test_little_is_left_above_the_planner_on_aged_channels():
    assert 0 < headroom(load_scenario("FemtoAged-v0", subchannels=2), 3, 300, 3e-3)[0] < 0.01
    with pytest.raises(ValueError, match="power caps that are slack"):
        headroom(load_scenario("FemtoUrban-v0"), 1)
