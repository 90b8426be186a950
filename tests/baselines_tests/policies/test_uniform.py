"""One price for all cells on each subchannel."""

import itertools

import numpy as np
import pytest

from baselines import load_policy
from tests.by_hand import revenue_of
from tests.instances import first_round, one_subchannel


def test_one_price_has_its_closed_form():
    revenues = [revenue_of("uniform-price", one_subchannel(cap)) for cap in (0.01, 0.1, 1, 10)]
    assert revenues == pytest.approx([0.5, 0.952381, 1.801802, 2.700270], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_one_price_is_near_a_grid_search_when_power_binds(seed):
    instance = first_round("FemtoMixed-v0", seed, cells=2, subchannels=2, power_cap="-24 dBm")
    prices = load_policy("uniform-price")(instance)[1]
    assert np.all(prices == prices[0])
    grid = np.geomspace(1e9, 1e13, 150)
    grid = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 1, 2)
    best, (k, n), g = 0.0, np.indices((2, 2)), instance.cross_gain
    for choice in itertools.product((-1, 0, 1), repeat=4):
        user = np.reshape(choice, (2, 2))
        level = instance.utility_gain[k, user, n] / (np.log(2) * grid * g)
        power = np.maximum(level - 1 / instance.sinr_gain[k, user, n], 0) * (user >= 0)
        fits = (power.sum(2) <= instance.power_cap).all(1)
        fits &= ((power * g).sum(1) <= instance.interference_cap).all(1)
        best = max(best, ((grid * g * power).sum((1, 2)) * fits).max())
    assert revenue_of("uniform-price", instance) >= 0.97 * best
