"""The paper's figures bear out its claims."""

import numpy as np
import pandas as pd
import pytest


def test_the_papers_claims_hold(femto):
    assert femto("reproduce", "--draws", 100).returncode == 0
    topology, bounds, by_cap, by_power = (
        pd.read_csv(f"figures/figure{n}.csv") for n in range(2, 6)
    )
    assert topology["kind"].value_counts().tolist() == [10, 6, 3, 1]
    assert 1 < len(bounds) < 10
    assert bounds["lower"].iloc[-1] == pytest.approx(bounds["upper"].iloc[-1], rel=1e-6)
    revenue = by_cap.pivot(index="interference_cap", columns="users_per_cell", values="revenue")
    assert (np.diff(revenue, axis=0) > 0).all()
    assert (np.diff(revenue, axis=1) > 0).all()
    curve = by_power.query("users_per_cell == 2").set_index("power_cap_dbm")["revenue"]
    assert (np.diff(curve) > -1e-5).all()
    assert curve[-25] < 0.8 * curve[20]
    assert curve[-10] > 0.98 * curve[20]
