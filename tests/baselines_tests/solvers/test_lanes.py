"""Lanes against NumPy."""

import numba
import numpy as np

from baselines._solvers.lanes import anywhere, blocks, log1p, total, where


@numba.njit(error_model="numpy")
def worked(x, rows):
    sums, large = 0.0, 0
    for at in blocks(len(x)):
        rows[0, at] = log1p(x[at])
        rows[1, at] = where((x[at] > 1) & (x[at] <= 9), 2 / x[at], max(min(x[at], 3), 0.5) - 1)
        sums += rows[0, at]
        large += anywhere(x[at] >= 1e9)
    return total(sums), large


def test_each_lane_gets_what_numpy_gives_it():
    x = np.r_[0, 1, 2**0.5 - 1, 9, np.geomspace(1e-300, 1e300, 600), np.linspace(0, 20, 4000)]
    rows = np.empty((2, len(x)))
    summed, large = worked(x, rows)
    np.testing.assert_allclose(rows[0], np.log1p(x), rtol=1e-15)
    chosen = np.where((x > 1) & (x <= 9), 2 / x.clip(min=1), x.clip(0.5, 3) - 1)
    np.testing.assert_array_equal(rows[1], chosen)
    np.testing.assert_allclose(summed, np.log1p(x).sum())
    assert large == (x >= 1e9).reshape(-1, 4).any(1).sum()
