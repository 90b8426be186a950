"""Settings that vary during training."""

import numpy as np
import pandas as pd
import pytest

from baselines import load_policy
from baselines._learning.ranges import Ranges
from femto_env import Scenario


@pytest.mark.parametrize("algorithm", ["gradient", "ppo", "sac"])
def test_any_algorithm_trains_over_ranges(femto, algorithm, empty_figures, short_stages):
    ranges = "--set", "cells=1..4", "--set", "power_cap=-20 dBm..0 dBm", "--set", "subchannels=3"
    done = femto("train", *ranges, "--algo", algorithm, "--steps", 60, "--out", "run")
    assert "--set cells=3 --set power_cap=0.001" in done.stdout
    assert pd.read_csv("run/progress.csv")["share"].nunique() == 2
    assert load_policy("run/weights.npz").record["settings"]["ranges"]["cells"] == [1, 4]


def test_draws_cover_a_range_and_stay_inside_it():
    ranges = Ranges.of(Scenario(), {"cells": (2, 5), "power_cap": ("1 uW", "1 W")})
    rng = np.random.default_rng(0)
    drawn = [ranges.draw(rng) for _ in range(300)]
    assert {scenario.cells for scenario in drawn} == {2, 3, 4, 5}
    decades = np.log10([scenario.power_cap for scenario in drawn])
    assert -6 <= decades.min() < -5.5 and -0.5 < decades.max() <= 0
    assert decades.mean() == pytest.approx(-3, abs=0.3)
