"""The intervals cover the truth, over drops and over training seeds."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from baselines import OptimalityGap
from baselines._evaluation.intervals import interval, percentile_interval

SPREADS = {"seeds": (1, 0.3, 0.3), "drops": (0.03, 1, 0.3), "both": (0.2, 1, 0.5)}
"""The deviations between seeds, between drops, and of the rest, by which of them dominates."""


def test_the_interval_is_students():
    values = np.random.default_rng(1).exponential(size=7)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    found = interval(pd.Series(values), pd.Series([50] * 7))
    assert found == pytest.approx((values.mean(), *expected))


@pytest.mark.parametrize("episodes", [5, 20])
def test_the_interval_covers_the_mean_of_all_drops(episodes):
    envs = OptimalityGap(gymnasium.make_vec("FemtoMixed-v0", 4000))
    envs.reset(seed=0)
    shares = np.mean([envs.step(np.zeros((4000, 90)))[-1]["share"] for _ in range(3)], 0)
    samples = np.random.default_rng(0).choice(shares, (1500, episodes))
    _, low, high = np.transpose(
        [interval(pd.Series(s), pd.Series([3] * episodes)) for s in samples]
    )
    assert 0.93 <= np.mean((low <= shares.mean()) & (shares.mean() <= high)) <= 0.97


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spread", SPREADS)
def test_intervals_cover_the_true_mean(spread, seeds, paired):
    rng, (of_seeds, of_drops, rest), covered = np.random.default_rng(0), SPREADS[spread], []

    def scores():
        own = rng.normal(0, of_seeds, (seeds, 1)) + rng.normal(0, of_drops, 30)
        return own + rng.normal(0, rest, (seeds, 30))

    for _ in range(1500):
        luck = rng.normal(0, 5, 30) * paired
        _, low, high = interval(scores() + luck, np.ones(30), scores() + luck if paired else None)
        covered.append(low <= 0 <= high)
    least, most = (0.94, 1.0) if seeds == 2 else (0.92, 0.98)
    assert least <= np.mean(covered) <= most


def test_the_interval_of_a_percentile_covers_it():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        users = rng.normal(0, 0.6, (1, 100, 1)) + rng.normal(0, 0.8, (1, 100, 6))
        _, low, high = percentile_interval(users, 0.05)
        covered.append(low <= -1.645 <= high)
    assert 0.91 <= np.mean(covered) <= 0.99
