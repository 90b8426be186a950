"""Heuristics that choose the assignment, and then price it."""

import numpy as np
import pytest

from baselines import load_policy, solve
from baselines._policies.choose_then_price import optimal_prices
from femto_env import play
from tests.by_hand import revenue_of
from tests.instances import case, first_round


def test_largest_gain_is_optimal_only_with_equal_utilities():
    for name, optimal in (("paper-power-limited", True), ("mixed", False)):
        share = revenue_of("largest-gain", case(name)) / solve(case(name)).revenue
        assert (share > 1 - 1e-6) == optimal


@pytest.mark.parametrize("seed", range(5))
def test_no_single_change_improves_the_local_search(seed):
    instance = first_round("FemtoMixed-v0", seed)
    assignment, prices = load_policy("local-search")(instance)
    found = play(instance, assignment, prices).revenue
    for cell, user, subchannel in np.ndindex(instance.shape):
        changed = assignment.copy()
        changed[cell, subchannel] = user
        assert optimal_prices(instance, changed).revenue <= found * (1 + 1e-6)
