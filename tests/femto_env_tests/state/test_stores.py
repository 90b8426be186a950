"""Stores from round to round."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from femto_env import FemtoEnv, FemtoVectorEnv
from tests.instances import BOTH, episode_of

MIXES = [
    {},
    {"path_loss": "3gpp", "macro_power": "46 dBm", "credit": "-130 dBm"},
    {"sites": [[0, 50], [100, 20]]},
    {"report_delay": 2, "fading_correlation": 0.9, "estimation_error": 0.1},
    {"private_utility": True},
    {"cell_interference": True},
    {"store_start": 0, "energy_capacity": 1, "credit_capacity": 0.5},
    {"harvest_profile": [0, 1, 5], "load_profile": [[1, 2, 3], [3, 0, 1]], "idle_utility": 0},
    {"action": "price", "users_per_cell": [0, 1, 3]},
]


@given(st.sampled_from(MIXES), st.integers(0, 2**32), st.booleans(), st.floats(-1, 1))
def test_a_store_stays_in_its_range_and_gives_what_was_used(mix, seed, vector, bias):
    env = FemtoVectorEnv(2, **BOTH | mix) if vector else FemtoEnv(**BOTH | mix)
    _, info = env.reset(seed=seed)
    episode, rng = env.episodes[1] if vector else env.episode, np.random.default_rng(seed)
    own, highest = (lambda array: array[1]) if vector else np.asarray, {}
    for t, peak in enumerate(episode.rounds):
        now = env.instances[1] if vector else env.instance
        before, action = info, bias + rng.uniform(-1, 1, env.action_space.shape)
        *_, terminated, truncated, info = env.step(action)
        assert np.array_equal(now.sinr_gain, peak.sinr_gain)
        assert np.array_equal(now.utility_gain, peak.utility_gain)
        assert (np.all(terminated), np.any(truncated)) == (t == 11, False)
        for kind, cap in (("energy", "power"), ("credit", "interference")):
            store, left = getattr(episode, kind), own(info[f"{kind}_left"])
            level = np.minimum(store.capacity, own(before[f"{kind}_left"]) + store.inflow[t])
            held = getattr(now, f"{cap}_cap")
            assert np.array_equal(held, np.minimum(getattr(peak, f"{cap}_cap"), level))
            assert ((left >= 0) & (left <= store.capacity)).all()
            highest[kind] = np.maximum(highest.get(kind, 0), level)
            lost = level - left - own(info[f"{cap}_use"]) * held
            assert (abs(lost) <= 2e-9 * highest[kind]).all()


@pytest.mark.parametrize(("env_id", "kind"), [("Solar", "energy"), ("Budget", "credit")])
def test_a_drained_store_is_exactly_empty(env_id, kind):
    envs, drained = FemtoVectorEnv(50, f"Femto{env_id}-v0"), 0
    envs.reset(seed=0)
    for _ in range(20):
        info = envs.step(np.ones(envs.action_space.shape))[-1]
        full = info["power_use" if kind == "energy" else "interference_use"] > 1 - 1e-9
        assert not info[f"{kind}_left"][full].any()
        drained += full.sum()
    assert drained > 500


def test_stores_combine_with_a_trace():
    trace = episode_of().rounds
    env = FemtoEnv(trace=trace, trace_part="all", harvest=1e-6, rounds=5)
    env.reset(seed=0, options={"start": 2})
    assert env.episode.rounds == trace[2:7]
    assert env.instance.power_cap == pytest.approx(11e-6)
