"""Samples of the leader's belief, the outage rule, and building entry."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from femto_env import FemtoEnv, FemtoVectorEnv, Instance, Scenario, differentiable, parts
from femto_env._game.instance import Games
from femto_env._radio.drop import Drop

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


@pytest.mark.parametrize(
    ("over_cap", "outage", "revenue"),
    [
        ("outage", 1 / 3, 0.25),
        ("ration", 1 / 3, 0.25 + 0.25),
        ("penalty", 2 / 3, 0.375 + 0.75 + 0.75),
    ],
)
def test_outage_by_hand(over_cap, outage, revenue):
    """Demand is 1.5, 3 and 3 W. The cell's cap leaves 2/3 of it, which floods only the second."""
    caps = {"interference_cap": [1.2, 1, 5], "power_cap": 5}
    instance = Instance(
        sinr_gain=[[[0.4, 1, 1]]], cross_gain=[[1, 1, 1]], utility_gain=np.log(2), **caps
    )
    env = FemtoEnv(cells=1, users_per_cell=1, subchannels=3, action="physical", over_cap=over_cap)
    env.reset(options={"instance": instance})
    *_, info = env.step({"assignment": [[0, 0, 0]], "prices": [[0.25] * 3]})
    revenue += 0.5 * (over_cap != "penalty")
    assert [info["outage"], info["revenue"]] == pytest.approx([outage, revenue])
    assert (info["cost"] == info["outage"]) == (over_cap == "outage")


@given(st.integers(0, 2**32), st.sampled_from(["ration", "penalty", "outage"]))
def test_the_differentiable_game_has_the_same_outage(seed, over_cap):
    envs = FemtoVectorEnv(4, "FemtoAged-v0", over_cap=over_cap, power_cap="-15 dBm")
    envs.reset(seed=seed)
    actions = np.random.default_rng(seed).uniform(-0.3, 0.3, envs.action_space.shape)
    payoff = differentiable.play(Games.of(envs.instances), *envs.decode(actions), over_cap)
    *_, info = envs.step(actions)
    for name in ("revenue", "outage", "cost"):
        np.testing.assert_allclose(getattr(payoff, name), info[name], rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "mean", "deviation"),
    # The wall at 3.5 GHz from tables 7.4.3-1 to 7.4.3-3, and 0.5 dB a metre indoors.
    [
        ("low-loss", 12.70 + 25 / 6, np.hypot(4.4, 2.946)),
        ("high-loss", 26.85 + 25 / 6, np.hypot(6.5, 2.946)),
        ("single-frequency", 26.25, 12.5 / 12**0.5),
    ],
)
def test_building_entry_has_the_standards_mean_and_spread(model, mean, deviation):
    scenario = Scenario(path_loss="3gpp", building_entry=model, cells=20_000, macro_users=1)
    _, shadow, walls = Drop(scenario, np.random.default_rng(0), ())._luck["cross"]
    paths = parts.Paths(
        "cross", np.full(shadow.shape, 200.0), np.ones(shadow.shape), 0 * shadow, walls
    )

    def loss(**changes):
        return -10 * np.log10(parts.tr38901(paths._replace(**changes), scenario))

    entry = loss() - loss(walls=())
    assert [entry.mean(), entry.std()] == pytest.approx([mean, deviation], abs=0.12)
    assert loss() - loss(shadow=1.0) == pytest.approx(7 if model == "single-frequency" else 6)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"carrier": "100 MHz"}, "from 0.5 to 100 GHz"),
        ({"carrier": "28 GHz", "building_entry": "single-frequency"}, "below 6 GHz"),
        ({"macro_radius": "6 km"}, "10 m to 5 km"),
        ({"macro_radius": "15 m"}, "10 m to 5 km"),
        ({"femto_radius": "200 m"}, "up to 150 m"),
    ],
)
def test_leaving_the_standards_range_warns(settings, said):
    with pytest.warns(UserWarning, match=said):
        Scenario(path_loss="3gpp", **settings)
