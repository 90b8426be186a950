"""The solver and the rivals where cells hear each other."""

import itertools
import json
import shlex
import tracemalloc
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import baselines
from baselines import solve, solve_many
from baselines._policies.power_control import restarted_climbs, wmmse
from baselines._solvers import prove
from baselines._solvers.interference import local
from baselines._solvers.interference.scaling import Scaling
from baselines._solvers.limits import Limits
from baselines._solvers.neighbours import blind
from femto_env import FemtoEnv, FemtoVectorEnv, Instance, load_instance, play
from femto_env.parts import assigned, cap_uses
from tests.instances import (
    OBJECTIVES,
    first_round,
    rayleigh_links,
    wild_instance,
    wild_instances,
    with_neighbours,
    worths,
)

OFFICE = "FemtoOffice-v0"
INPUTS = Path(__file__).parents[1] / "inputs"
FLAGS = "--rows", "receivers", "--noise-power", "0.01", "--power-cap", "1"


def assert_earned(instance, solution):
    """The powers keep the caps and are worth the value."""
    outcome = play(instance, solution.assignment, power=solution.power)
    assert outcome.feasible
    assert outcome.value == pytest.approx(solution.value, rel=1e-12)
    assert max(use.max() for use in cap_uses(instance, solution.power)) <= 1 + 1e-9
    earned = assigned(worths(instance, solution.power), solution.assignment)
    assert earned[solution.assignment >= 0].sum() == pytest.approx(solution.value, rel=1e-6)
    assert solution.history[-1] == (solution.value, solution.upper_bound)
    assert solution.value <= solution.upper_bound


def assert_sold(instance, solution):
    """The same, and its prices bring the powers about."""
    assert_earned(instance, solution)
    outcome = play(instance, solution.assignment, solution.prices)
    assert outcome.feasible and outcome.value == pytest.approx(solution.value, rel=1e-6)


def grid_optimum(instance, points):
    """The best of a grid of powers, even and logarithmic, each scaled down until it fits."""
    g, shares = instance.cross_gain, np.linspace(0, 1, points // 2)
    shares = np.r_[shares, np.geomspace(1e-5, 0.5, points // 2)]
    reach = np.minimum(instance.interference_cap / g, instance.power_cap[:, None])
    grid = np.stack(np.meshgrid(*[shares] * g.size), -1).reshape(-1, *g.shape) * reach
    grid /= np.maximum(grid.sum(2) / (instance.power_cap + 1e-300), 1)[:, :, None]
    grid /= np.maximum((grid * g).sum(1) / (instance.interference_cap + 1e-300), 1)[:, None]
    return worths(instance, grid).max(-2).sum((1, 2)).max()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("shape", "points"), [((2, 2, 1), 160), ((3, 2, 1), 30), ((2, 2, 2), 14)])
def test_the_optimum_is_that_of_a_dense_grid(shape, points, objective):
    for seed in range(12):
        instance = with_neighbours(wild_instance(seed, shape, 4, objective), seed)
        solution, best = solve(instance), grid_optimum(instance, points)
        assert solution.status == "optimal"
        assert_sold(instance, solution)
        assert best <= solution.upper_bound * (1 + 1e-12)
        assert best >= 0.97 * solution.value


def test_two_equal_links_take_turns_only_if_a_branch_lets_them():
    """Sharing time between one loud cell and the other would beat any real decision."""
    instance = Instance(
        sinr_gain=np.full((2, 1, 3), 10.0),
        cross_gain=np.ones((2, 3)),
        interference_cap=9,
        power_cap=1,
        objective="sum-rate",
        neighbour_gain=1e4 * (1 - np.eye(2))[..., None, None] * np.ones(3),
    )
    solution = solve(instance)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(2 * np.log2(1 + 5) + np.log2(1 + 10), rel=1e-6)
    assert solution.history[0][1] >= 3 * np.log2(1 + 20 / 3) * (1 - 1e-9) > solution.upper_bound


@given(instance=wild_instances(4, 3, 3))
def test_with_gains_of_zero_it_is_the_solver_without_them(instance):
    alone, heard = solve(instance, "dual"), solve(with_neighbours(instance, 0, strength=0))
    assert heard.status == "optimal"
    assert heard.value == pytest.approx(alone.value, rel=3e-6)
    assert heard.upper_bound >= alone.value * (1 - 1e-12)


@settings(max_examples=80)
@given(instance=wild_instances(4, 2, 3, decades=7), seed=st.integers(0, 99))
def test_no_decision_beats_the_bound_at_any_scale(instance, seed):
    instance = with_neighbours(instance, seed, 10.0 ** (seed % 7 - 3))
    solution = solve(instance, gap=1e-4)
    assert solution.status == "optimal"
    assert_sold(instance, solution)
    for policy in (wmmse, restarted_climbs):
        assert play(instance, *policy(instance)).value <= solution.upper_bound * (1 + 1e-9)
    assert solution.value <= solve(blind(instance), "dual").upper_bound * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_gains_from_a_millionth_to_a_billion_times_the_noise(seed):
    gains = 10 ** np.random.default_rng(seed).uniform(-6, 9, (3, 3))
    instance = Instance.from_gain_matrix(gains, rows="receivers", noise_power=1, power_cap=1)
    solution = solve(instance)
    assert solution.status == "optimal"
    assert_earned(instance, solution)
    assert grid_optimum(instance, 30) <= solution.upper_bound * (1 + 1e-12)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_scip_proves_the_same_optimum(objective):
    instance = first_round(cells=2, subchannels=2, power_cap="-20 dBm", utility_spread=3)
    instance = with_neighbours(replace(instance, objective=objective), 1)
    ours, peer = solve(instance), solve(instance, "scip", 1e-4, time_limit=60)
    assert peer.status == "optimal"
    assert_earned(instance, peer)
    assert peer.value <= ours.upper_bound
    assert ours.value <= peer.upper_bound * (1 + 1e-6)


def test_a_method_that_applies_is_chosen_and_oa_is_refused():
    instance = first_round(OFFICE, cells=2, subchannels=2)
    assert solve(instance).value == solve(instance, "dual").value
    for refused in (
        lambda: solve(instance, "oa"),
        lambda: solve_many([instance], "oa-paper"),
        lambda: baselines.evaluate({"w": "wmmse"}, OFFICE, 1, reference="oa"),
        lambda: baselines.evaluate({"w": "oa"}, OFFICE, 1),
        lambda: baselines.OptimalityGap(gymnasium.make(OFFICE), method="oa"),
    ):
        with pytest.raises(ValueError, match="its cuts need a concave value"):
            refused()


def test_many_rounds_of_either_kind_come_back_in_order():
    rounds = [first_round(OFFICE, 1, cells=3), first_round(), *rayleigh_links(3, 5)]
    alone = [solve(each, "dual").value for each in rounds]
    assert [each.value for each in solve_many(rounds)] == alone


@pytest.mark.parametrize(
    ("limits", "status", "least"),
    [
        (Limits(seconds=0.0), "time_limit", 0.5),
        (Limits(seconds=0.2), "time_limit", 0.5),
        (Limits(nodes=2000), "stalled", 0.97),
    ],
)
def test_a_network_too_large_to_prove_gets_a_decision_and_a_bound(limits, status, least):
    """However short the time, there is one whole climb."""
    instance = first_round(OFFICE, cells=40, subchannels=2)
    solution = prove(instance, limits)
    assert solution.status == status
    assert_earned(instance, solution)
    assert solution.upper_bound > play(instance, *restarted_climbs(instance)).value
    assert solution.value > least * solve(instance, "best-known").value


@pytest.mark.parametrize(
    ("name", "optimum"), [("tied-gains", 2 / np.log(2)), ("over-the-caps", 4.32)]
)
def test_where_prices_have_many_equilibria_a_solution_keeps_its_caps_and_its_value(name, optimum):
    instance = load_instance(INPUTS / f"{name}.json")
    solution = solve(instance, gap=0.05)
    assert_earned(instance, solution)
    assert solution.value == pytest.approx(optimum, rel=1e-3)
    row = baselines.evaluate({"p": "dual"}, [instance], test_fraction=1, gap=0.05).iloc[0]
    assert (row.value, row.violations) == (pytest.approx(solution.value), 0)


def test_a_search_that_is_cut_short_still_covers_the_optimum():
    instance = first_round(OFFICE, cells=8, subchannels=2)
    optimum = solve(instance).value
    bounds = [prove(instance, Limits(nodes=nodes)).upper_bound for nodes in (0, 200, 400, 1500)]
    assert min(bounds) >= optimum
    assert bounds[-1] < bounds[0]


def test_memory_is_flat_in_the_boxes_searched():
    instance, peaks = first_round(OFFICE, cells=24, subchannels=1), []
    for nodes in (1000, 20_000):
        tracemalloc.start()
        assert prove(instance, Limits(nodes=nodes)).status == "stalled"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_an_episode_with_stores_gets_a_decision_and_the_bound_without_neighbours():
    env = FemtoEnv(OFFICE, cells=3, subchannels=2, rounds=4, harvest="-10 dBm")
    env.reset(seed=0)
    episode, solution = env.episode, solve(env.episode)
    outcome = play(episode, solution.assignment, power=solution.power)
    assert outcome.feasible
    assert outcome.value == solution.value
    deaf = solve(replace(episode, rounds=blind(episode.rounds)), "dual")
    assert solution.upper_bound == pytest.approx(deaf.upper_bound)
    assert solution.value > play(episode, deaf.assignment, deaf.prices).value


def textbook_wmmse(gains, noise, sweeps):
    """The scalar form, with a row for each receiver and a power cap of 1."""
    own, v = np.sqrt(gains.diagonal()), np.ones(len(gains))
    for _ in range(sweeps):
        u = own * v / (gains @ v**2 + noise)
        w = 1 / (1 - u * own * v)
        v = (w * u * own / (gains.T @ (w * u**2))).clip(0, 1)
    return v**2


@pytest.mark.parametrize("sweeps", [1, 7, 40])
def test_without_momentum_wmmse_takes_the_textbooks_steps(sweeps):
    gains = np.random.default_rng(0).exponential(size=(6, 6))
    instance = Instance.from_gain_matrix(gains, rows="receivers", noise_power=0.1, power_cap=1)
    y = local.swept(Scaling(instance).network, sweeps, 0.0, momentum=False)
    np.testing.assert_allclose(y[0], textbook_wmmse(gains, 0.1, sweeps), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_sweep_of_wmmse_lowers_the_value(objective, momentum):
    instance = first_round(OFFICE, 2, subchannels=3, power_cap="0 dBm", objective=objective)
    problem = Scaling(instance)
    ys = (local.swept(problem.network, sweeps, 0.0, momentum) for sweeps in range(1, 40))
    values = np.array([play(instance, *problem.decision(y)).value for y in ys])
    assert (np.diff(values) >= -1e-7 * values[1:]).all()
    assert values[-1] > values[0]


def test_wmmse_ends_at_a_stationary_point():
    for instance in rayleigh_links(8, 6):
        amplitude = np.sqrt(play(instance, *wmmse(instance)).power)
        nudged = amplitude + 1e-7 * np.eye(6)[..., None]
        rise = worths(instance, nudged**2).sum((1, 2, 3)) - worths(instance, amplitude**2).sum()
        # The projected gradient: no amplitude can move within its range and gain.
        moved = (amplitude[:, 0] + 1e-3 * rise / 1e-7).clip(0, 1)
        np.testing.assert_allclose(moved, amplitude[:, 0], atol=2e-5)


def test_wmmse_runs_until_it_has_settled_on_the_office():
    for seed in range(4):
        problem = Scaling(instance := first_round(OFFICE, seed))
        longer = problem.decision(local.swept(problem.network, 300_000, 1e-15))
        assert play(instance, *wmmse(instance)).value > 0.9999 * play(instance, *longer).value


def test_the_rivals_on_the_office():
    names = "blind-solver", "wmmse", "local-search"
    table = baselines.evaluate({name: name for name in names}, OFFICE, 24, rounds=1, gap=1e-4)
    assert list(table["reference"].unique()) == ["optimum"]
    assert table["gap"].max() <= 1e-4
    assert table["share"]["blind-solver"] < 0.8 < table["share"]["wmmse"] < 0.98
    assert 0.997 <= table["share"]["local-search"] <= 1


def test_the_optimum_is_the_same_through_the_share_action_and_in_a_vector():
    envs = baselines.OptimalityGap(FemtoVectorEnv(3, OFFICE, cells=4, subchannels=3))
    envs.reset(seed=0)
    best = solve_many(envs.unwrapped.instances)
    decision = (np.array([getattr(s, name) for s in best]) for name in ("assignment", "prices"))
    np.testing.assert_allclose(envs.step(envs.unwrapped.encode(*decision))[-1]["share"], 1, 1e-4)


@pytest.mark.filterwarnings("ignore:H is 2×2×2")
@pytest.mark.parametrize("suffix", ["npz", "mat", "h5"])
def test_a_file_of_matrices_is_told_its_command_and_the_command_works(femto, suffix):
    refused = femto("solve", INPUTS / f"h.{suffix}", "--json")
    assert refused.returncode == 1
    solved = femto(*shlex.split(refused.stderr.partition("as in: femto ")[2]))
    # One link alone at full power is best in both matrices.
    assert json.loads(solved.stdout)["values"] == pytest.approx(np.log2([201, 401]))


@pytest.mark.parametrize("rows", ["receivers", "transmitters"])
def test_rows_amplitudes_and_a_stack_on_the_last_axis(femto, rows):
    amplitudes = np.random.default_rng(0).normal(size=(5, 3, 3, 2)) @ [1, 1j]
    gains = abs(amplitudes) ** 2
    saved = amplitudes if rows == "receivers" else amplitudes.swapaxes(1, 2)
    savemat("h.mat", {"G": np.moveaxis(saved, 0, -1), "other": np.eye(3)})
    words = "solve", "h.mat", "--rows", rows, "--noise", "0 dBm", "--power-cap", "20 mW", "--json"
    assert "say which variable" in femto(*words).stderr
    solved = json.loads(femto(*words, "--variable", "G").stdout)
    power = np.array(solved["power"])[..., 0]
    signal = gains.diagonal(0, 1, 2) * power
    rates = np.log2(1 + signal / (1e-3 + np.einsum("tij,tj->ti", gains, power) - signal)).sum(1)
    np.testing.assert_allclose(solved["values"], rates)
    assert power.max() == pytest.approx(0.02)
    for on in itertools.product([0, 0.02], repeat=3):
        signal = gains.diagonal(0, 1, 2) * on
        assert (np.log2(1 + signal / (1e-3 + gains @ on - signal)).sum(1) <= rates + 1e-5).all()


def test_matrices_are_compared_and_labelled(femto, in_this_process):
    np.savez("g.npz", gains=np.random.default_rng(0).exponential(size=(6, 4, 4)))
    assert "--rows receivers" in femto("compare", "--env", "g.npz").stderr
    scored = femto("compare", "--env", "g.npz", *FLAGS, "--no-defaults", "--policy", "wmmse")
    assert "Reference: dual" in scored.stdout
    assert femto("label", "--env", "g.npz", *FLAGS, "--out", "labels").returncode == 0
    labels, rounds = np.load("labels/parts/000000.npz"), rayleigh_links(6, 4)
    assert FemtoEnv("labels/parts/000000.npz").scenario.trace.instances == rounds
    np.testing.assert_allclose(labels["value"], [each.value for each in solve_many(rounds)])
    assert f"{labels['value'].mean():.4g}" in scored.stdout
