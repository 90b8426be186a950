"""The SINR cap, from the rates to the proof."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import evaluate, load_policy, solve, solve_many
from femto_env import (
    Episode,
    FemtoEnv,
    Instance,
    InstanceBatch,
    Store,
    differentiable,
    load_instance,
    load_scenario,
    load_trace,
    play,
    save_instance,
    save_trace,
)
from tests.gain_matrices import everyone
from tests.instances import first_round

CAP = 30.0


def network(seed, links):
    """Own links so strong that the best powers hold some of them at the cap."""
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-1.5, 0.7, (links, links)) * (1 + 100 * np.eye(links))
    weights = rng.uniform(0.5, 2, links)
    given = {"noise_power": 0.1, "power_cap": 1, "utility_gain": weights, "sinr_cap": CAP}
    return gains, weights, Instance.from_gain_matrix(gains, rows="receivers", **given)


def sinrs(gains, power):
    signal = power * gains.diagonal()
    return signal / (power @ gains.T - signal + 0.1)


def by_numpy(gains, weights, power):
    return np.log2(1 + np.minimum(sinrs(gains, power), CAP)) @ weights


def test_powers_earn_what_numpy_gives_them_on_arrays_and_on_tensors():
    gains, weights, instance = network(0, 4)
    power = np.array([0.9, 0.01, 0.3, 0.001])
    assert sinrs(gains, power).max() > CAP > sinrs(gains, power).min()
    outcome = play(instance, everyone(4), power=power[:, None])
    assert outcome.value == pytest.approx(by_numpy(gains, weights, power))
    assert outcome.rates.max() == pytest.approx(np.log2(1 + CAP))
    tensor = torch.tensor(power[:, None], requires_grad=True)
    differentiable.play(instance, everyone(4), power=tensor).value.backward()
    steps = by_numpy(gains, weights, power - 1e-8 * np.eye(4))
    np.testing.assert_allclose(tensor.grad[:, 0], (outcome.value - steps) / 1e-8, rtol=1e-3)


@pytest.mark.parametrize(("links", "points"), [(2, 500), (3, 70)])
def test_the_bound_holds_on_a_dense_grid_with_optima_on_the_kink(links, points):
    axis = np.r_[0, np.geomspace(1e-4, 1, points)]
    grid, on_kink = np.stack(np.meshgrid(*[axis] * links), -1).reshape(-1, links), 0
    for seed in range(20):
        gains, weights, instance = network(seed, links)
        best, solution = by_numpy(gains, weights, grid).max(), solve(instance, gap=1e-5)
        assert solution.status == "optimal"
        assert best * (1 - 1e-12) <= solution.upper_bound <= 1.02 * best
        assert by_numpy(gains, weights, solution.power[:, 0]) == pytest.approx(solution.value)
        on_kink += np.isclose(sinrs(gains, solution.power[:, 0]), CAP, 1e-3).any()
    assert on_kink >= 15


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("neighbours", [False, True])
def test_the_proof_agrees_with_scip_with_several_users_and_both_caps(seed, neighbours):
    sizes = {"cells": 2, "subchannels": 2, "objective": "welfare", "macro_radius": 30}
    plain = first_round("FemtoMixed-v0", seed, **sizes, neighbour_reports=neighbours)
    free = solve(plain, "dual")
    cap = 0.5 * (2 ** play(plain, free.assignment, power=free.power).rates.max() - 1)
    ours, theirs = (solve(replace(plain, sinr_cap=cap), m, gap=1e-3) for m in ("dual", "scip"))
    assert ours.status == theirs.status == "optimal"
    assert ours.value < free.value * (1 - 2e-3)
    assert theirs.value <= ours.upper_bound and ours.value <= theirs.upper_bound * (1 + 1e-6)


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), links=st.integers(1, 6))
def test_no_powers_beat_the_bound_and_a_cap_never_helps(seed, links):
    gains, weights, instance = network(seed, links)
    solution = solve(instance, gap=1e-2)
    tried = 10 ** np.random.default_rng(seed).uniform(-4, 0, (2000, links))
    found = max(by_numpy(gains, weights, tried).max(), solve(instance, "best-known").value)
    assert found <= solution.upper_bound * (1 + 1e-9)
    assert solution.value <= solve(replace(instance, sinr_cap=None), gap=1e-2).upper_bound


def test_a_list_may_mix_rounds_with_and_without_a_cap():
    plain = first_round("FemtoMixed-v0", objective="welfare", subchannels=2)
    rounds = [plain, replace(plain, sinr_cap=0.5), plain]
    values = [each.value for each in solve_many(rounds)]
    assert values == [solve(each, "dual").value for each in rounds]
    assert values[1] < values[0]
    with pytest.raises(ValueError, match="one sinr_cap"):
        InstanceBatch.stack(rounds)


def test_wmmse_is_blind_to_the_cap_and_local_search_is_not():
    instance = first_round("FemtoHex-v0", 3)
    blind, wmmse, search = (
        replace(instance, sinr_cap=None),
        *map(load_policy, ("wmmse", "local-search")),
    )
    np.testing.assert_array_equal(wmmse(instance).power, wmmse(blind).power)
    knowing, unknowing = (
        play(instance, each.assignment, power=each.power).value
        for each in (search(instance), search(blind))
    )
    assert knowing > 1.01 * unknowing


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat", ".csv"])
def test_every_format_keeps_it(suffix, tmp_path):
    rounds, path = [network(seed, 3)[2] for seed in range(2)], tmp_path / f"case{suffix}"
    save_instance(rounds[0], path)
    assert load_instance(path) == rounds[0] != replace(rounds[0], sinr_cap=31)
    save_trace(rounds, path)
    assert load_trace(path) == InstanceBatch.stack(rounds)
    assert load_scenario(path).sinr_cap == CAP


def test_a_trace_keeps_its_own_cap_or_takes_that_of_the_scenario():
    gains, weights, instance = network(1, 3)
    expected = by_numpy(gains, weights, np.ones(3))
    for rounds, cap in (
        ([instance] * 5, {}),
        ([replace(instance, sinr_cap=None)] * 5, {"sinr_cap": CAP}),
    ):
        table = evaluate({"full": "full-power"}, rounds, **cap)
        assert table["value"].item() == pytest.approx(expected)
    with pytest.raises(ValueError, match="sinr_cap cannot be changed"):
        load_scenario([instance] * 5, sinr_cap="none")


def test_text_is_converted():
    given = {"noise_power": "-102 dBm", "power_cap": "30 dBm", "sinr_cap": "30 dB"}
    instance = Instance.from_gain_matrix([[1e-9]], rows="receivers", **given)
    assert instance.sinr_gain.item() == pytest.approx(1e-9 / 10**-13.2)
    assert (instance.power_cap.item(), instance.sinr_cap) == (1, 1000)
    assert load_scenario("FemtoHex-v0", sinr_cap="none").sinr_cap is None


CAPPED = network(0, 2)[2]
REFUSED = {
    "nobody pays": lambda: replace(CAPPED, objective="revenue"),
    "positive, finite": lambda: replace(CAPPED, sinr_cap=0),
    "smooth, concave": lambda: solve(replace(CAPPED, neighbour_gain=None), "oa"),
    "prices cannot be played": lambda: play(CAPPED, everyone(2), np.full((2, 1), 5.0)),
    "decide in powers": lambda: differentiable.play(CAPPED, everyone(2), np.ones((2, 1))),
    "under a sinr_cap": lambda: FemtoEnv("FemtoHex-v0", action="price"),
    "combined with stores": lambda: FemtoEnv("FemtoHex-v0", harvest=1),
    "in hindsight": lambda: Episode([CAPPED], Store(1, 1, np.ones((1, 2)))),
    "sinr_cap=30.0, but": lambda: FemtoEnv(
        "FemtoHex-v0", cells=2, objective="welfare", doppler=None
    ).reset(options={"instance": CAPPED}),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_cannot_honour_it_is_refused_with_the_reason(reason):
    with pytest.raises(ValueError, match=reason):
        REFUSED[reason]()
