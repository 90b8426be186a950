"""Rounds drawn from what the leader knows."""

import copy

import numpy as np
import pytest

from femto_env import FemtoEnv
from tests.instances import AGED_OFFICE

LATE = {"report_delay": 1, "fading_correlation": 0.9}
KNOWLEDGE = {
    "late": ("FemtoAged-v0", {}),
    "noisy": ("FemtoMixed-v0", {"estimation_error": 0.3}),
    "urban": ("FemtoUrban-v1", {"report_delay": 3}),
    "one macro user": ("FemtoUrban-v0", {"macro_users": 1, "estimation_error": 0.2}),
    "private": ("FemtoHidden-v0", {}),
    "private and late": ("FemtoHidden-v0", LATE),
    "private and noisy": ("FemtoHidden-v0", {**LATE, "estimation_error": 0.1}),
    "private and bursty": ("FemtoSolar-v0", {"private_utility": True, "utility_drift": 0.1}),
}


@pytest.mark.parametrize("mix", KNOWLEDGE)
def test_the_true_round_ranks_uniformly_among_the_samples(mix):
    env, rng = FemtoEnv(KNOWLEDGE[mix][0], **KNOWLEDGE[mix][1]), np.random.default_rng(0)
    ranks = {"sinr_gain": [], "cross_gain": [], "utility_gain": []}
    for seed in range(120):
        env.reset(seed=seed)
        for _ in range(seed % 8):
            rows = rng.uniform(-1, 1, (3, 4, 10))
            rows[:, 2], rows[:, 3] = rng.uniform(-0.9, -0.4), 0.0
            env.step(rows.ravel())
        samples = env.view.sample(100, rng)
        for name, found in ranks.items():
            drawn, truth = getattr(samples, name), getattr(env.instance, name)
            if not (drawn == truth).all():
                found.append((drawn < truth).mean(0).ravel())
    assert any(ranks.values())
    for name, found in ranks.items():
        # The belief about λ is a two-moment approximation, and has far fewer independent values.
        slack = 0.06 if name == "utility_gain" else 0.03
        for level in (0.05, 0.25, 0.5, 0.75, 0.95) if found else ():
            assert (np.concatenate(found) < level).mean() == pytest.approx(level, abs=slack), name


def test_samples_keep_the_correlation_between_subchannels():
    env = FemtoEnv(report_delay=1, delay_spread=0, macro_users=2)
    env.reset(seed=0)
    samples = env.view.sample(5, 0)
    assert np.allclose(samples.sinr_gain, samples.sinr_gain[..., :1], rtol=1e-4)
    assert np.allclose(samples.cross_gain[..., 2] / samples.cross_gain[..., 0], 1, 1e-4)
    assert not np.allclose(samples.cross_gain[..., 1] / samples.cross_gain[..., 0], 1)


def test_changing_only_the_hidden_state_changes_no_sample():
    first = FemtoEnv("FemtoHidden-v0", **LATE, estimation_error=0.1)
    first.reset(seed=0)
    action = np.zeros(first.action_space.shape)
    first.step(action)
    second = copy.deepcopy(first)
    source = second._simulator.source
    source._fading_rng, source._log_utility = np.random.default_rng(1), -source._log_utility
    for env in (first, second):
        env.step(action)
    for name in ("sinr_gain", "cross_gain", "utility_gain"):
        assert (getattr(first.instance, name) != getattr(second.instance, name)).all()
    assert first.view.sample(20, 3) == second.view.sample(20, 3) != second.view.sample(20, 4)


def test_a_perfect_view_gives_copies_and_a_late_trace_says_that_it_has_no_model():
    env = FemtoEnv("FemtoMixed-v0")
    env.reset(seed=0)
    copies = env.view.sample(12, np.random.default_rng(0))
    assert list(copies) == [env.instance] * 12
    late = FemtoEnv(trace=copies, report_delay=1)
    late.reset(seed=0)
    with pytest.raises(ValueError, match="a trace has no model"):
        late.view.sample(1)
    with pytest.raises(ValueError, match="past the limit"):
        env.view.sample(10**9)


def test_late_reports_of_the_neighbours_are_calibrated():
    env, rng, ranks, truths, views = FemtoEnv(AGED_OFFICE), np.random.default_rng(0), [], [], []
    between = ~np.eye(6, dtype=bool)
    for seed in range(40):
        env.reset(seed=seed)
        truth, drawn = env.instance.neighbour_gain, env.view.sample(100, rng).neighbour_gain
        ranks.append((drawn < truth).mean(0)[between])
        truths.append(np.log(truth[between]))
        views.append(np.log(env.view.neighbour_gain[between]))
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        assert (np.array(ranks) < level).mean() == pytest.approx(level, abs=0.02)
    assert 0.5 < np.std(np.subtract(truths, views)) < 1.5
