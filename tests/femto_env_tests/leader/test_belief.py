"""The leader's belief about each user's private utility."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
from femto_env import FemtoEnv, FemtoVectorEnv
from femto_env._leader.belief import _truncated
from femto_env.parts import Market


@pytest.mark.parametrize("settings", [{"power_cap": 1.0}, {"interference_cap": 1.0}])
def test_purchases_reveal_a_steady_utility_even_when_a_cell_is_rationed(settings):
    envs = FemtoVectorEnv(50, "FemtoHidden-v0", utility_drift=0, **settings)
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        action = rng.uniform(-1, 1, (50, 3, 4, 10))
        action[:, :, 3] *= 0.1
        envs.step(action.reshape(50, -1))
    close = np.isclose(envs.views.utility_gain, envs.instances.utility_gain, rtol=1e-3)
    assert close.mean() > 0.95


def test_utility_drifts_within_its_range_and_the_belief_keeps_up():
    envs = FemtoVectorEnv(500, "FemtoHidden-v0")
    envs.reset(seed=0)
    for _ in range(30):
        before = np.log(envs.instances.utility_gain[..., 0])
        envs.step(np.random.default_rng(0).uniform(-0.1, 0.1, (500, 120)))
    after = np.log(envs.instances.utility_gain[..., 0])
    assert stats.kstest(after.ravel() / np.log(3), "uniform", (-1, 2)).pvalue > 0.01
    assert (after - before)[np.abs(before) < 0.7].std() == pytest.approx(0.1, rel=0.05)
    assert (np.log(envs.views.utility_gain[..., 0]) - after).std() < after.std() / 3


@pytest.mark.parametrize("drift", [0.0, 0.1])
@pytest.mark.parametrize("interference", [False, True])
@pytest.mark.parametrize("error", [0.0, 0.01, 0.5])
@pytest.mark.parametrize("delay", [0, 2])
def test_the_belief_is_unbiased_in_range_and_better_than_the_prior(
    delay, error, interference, drift
):
    envs = FemtoVectorEnv(
        60,
        "FemtoHidden-v0",
        fading_correlation=0.9,
        report_delay=delay,
        estimation_error=error,
        cell_interference=interference,
        utility_drift=drift,
        action="physical",
    )
    envs.reset(seed=0)
    believed, true = [], []
    for _ in range(15):
        believed.append(envs.views.utility_gain[..., 0])
        true.append(envs.instances.utility_gain[..., 0])
        best = baselines.solve_many(envs.views, gap=1e-2)
        envs.step({key: [getattr(s, key) for s in best] for key in ("assignment", "prices")})
    believed, true = np.array(believed), np.array(true)
    prior_mean = (3 - 1 / 3) / np.log(9)
    assert believed.mean() == pytest.approx(true.mean(), rel=0.1)
    assert np.mean((believed - true) ** 2) < np.mean((prior_mean - true) ** 2)
    # FemtoHidden-v0's own estimates are pinned, and can overshoot.
    if delay or error or interference or not drift:
        assert np.abs(np.log(believed)).max() <= np.log(3) + 1e-9


@given(st.floats(-2, 2), st.floats(0.01, 3))
def test_the_beliefs_update_is_scipys_truncated_normal(low, width):
    mean, variance = _truncated(*map(np.array, (0.3, 0.64, low, low + width)))
    exact = stats.truncnorm((low - 0.3) / 0.8, (low + width - 0.3) / 0.8, 0.3, 0.8)
    assert (mean, variance) == pytest.approx((exact.mean(), exact.var()), abs=1e-7)


def test_the_market_price_of_named_powers_reveals_what_users_would_pay():
    env = FemtoEnv("FemtoHidden-v0", action="power", utility_drift=0)
    env.reset(seed=0)
    users = np.tile([0, 1], (3, 5))
    env.step(env.encode(users, power=Market.of(env.view).reach / 100))
    np.testing.assert_allclose(env.view.utility_gain, env.instance.utility_gain, rtol=1e-5)


def test_the_belief_about_a_private_utility_allows_for_idle_users():
    envs = FemtoVectorEnv(100, "FemtoBudget-v0", private_utility=True)
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows = rng.uniform(-1, 1, (100, 3, 4, 10))
        rows[:, :, 2], rows[:, :, 3] = -0.7, 0.0
        envs.step(rows.reshape(100, -1))
    error = np.log(envs.views.utility_gain / envs.instances.utility_gain)
    assert np.median(abs(error)) < 1e-3 and abs(error.mean()) < 0.03
