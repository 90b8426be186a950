"""Shares where there is no proof, and scores of methods that think in powers."""

import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from baselines import OptimalityGap, evaluate, load_policy, solve, solve_many
from baselines._evaluation.seeds import episode_seed
from baselines._solvers import limits
from baselines._solvers.interference import local, starts
from baselines._solvers.interference.scaling import Scaling
from baselines._solvers.neighbours import blind
from femto_env import FemtoEnv, FemtoVectorEnv, InstanceBatch, Powers, play, save_trace
from tests.by_hand import link_rates, sum_rate
from tests.instances import first_round, rayleigh_links
from tests.processes import python

OFFICE = "FemtoOffice-v0"
FLAGS = "--rows", "receivers", "--noise-power", "1", "--power-cap", "1"
MINE = """
import femto_env.parts

def half(view):
    users = view.sinr_gain.argmax(1)
    return femto_env.Powers(users, femto_env.parts.Market.of(view).reach / 2)
"""


def matrices(count, links, seed=0):
    return np.random.default_rng(seed).exponential(size=(count, links, links))


def stack(gains, noise=1):
    return InstanceBatch.from_gain_matrix(gains, rows="receivers", noise_power=noise, power_cap=1)


def full_power(view):
    return Powers(np.zeros((view.shape[0], 1)), view.power_cap[:, None])


@pytest.fixture
def short_proofs(monkeypatch):
    monkeypatch.setitem(limits._WORK, limits.BY_SIZE, 0.02)


def test_the_best_known_value_is_the_proven_optimum_or_nearly():
    rounds = [*rayleigh_links(20, 10), *(first_round(OFFICE, seed) for seed in range(8))]
    found, proven = solve_many(rounds, "best-known"), solve_many(rounds, gap=1e-5)
    shares = [ours.value / best.upper_bound for ours, best in zip(found, proven, strict=True)]
    assert np.mean(shares) > 1 - 5e-4 and max(shares) <= 1
    for instance, ours, best in zip(rounds, found, proven, strict=True):
        assert ours.status == "unproven" and ours.upper_bound >= best.value
        outcome = play(instance, ours.assignment, power=ours.power)
        assert outcome.feasible and outcome.value == pytest.approx(ours.value)
    assert solve(rounds[0], "best-known", gap=0.5).value == found[0].value


def test_at_fifty_links_a_longer_search_finds_next_to_nothing_more():
    shares = []
    for instance in stack(matrices(4, 50)):
        problem = Scaling(instance)
        longer = local.explored(problem.network, starts.thorough(50, effort=8), 1e-6)
        shares.append(solve(instance, "best-known").value / (longer.value * problem.unit))
    assert np.mean(shares) > 0.999


def test_without_neighbours_the_best_known_value_is_the_optimum():
    env = FemtoEnv("FemtoSolar-v0", rounds=4)
    env.reset(seed=0)
    for game in (env.instance, env.episode):
        assert solve(game, "best-known", gap=0.5).value == solve(game, "dual").value


@pytest.mark.filterwarnings("ignore:dual left gaps")
def test_both_shares_are_those_of_numpy_whatever_else_is_in_the_table(short_proofs):
    rounds = stack(gains := matrices(3, 30))
    best = np.array([each.value for each in solve_many(rounds, "best-known")])
    expected = np.mean(sum_rate(gains, np.ones(30), 1) / best)
    policies = {"mine": full_power, "rival": "wmmse"}
    searched = evaluate({"mine": full_power}, rounds, test_fraction=1, reference="best-known")
    proven = evaluate(policies, rounds, test_fraction=1)
    assert searched["share"]["mine"] == searched["share_of_best"]["mine"] == pytest.approx(expected)
    assert proven["share_of_best"]["mine"] == pytest.approx(expected)
    assert proven["share"]["mine"] < 0.7 * expected
    assert [*searched["reference"], *proven["reference"]][:2] == ["best known value", "upper bound"]


@pytest.mark.filterwarnings("ignore:dual left gaps")
@pytest.mark.parametrize("stores", [{}, {"harvest": "-10 dBm"}])
def test_unreported_interference_counts_in_the_best_known_value(stores):
    settings = {"cells": 3, "subchannels": 2, "rounds": 2, "fading_correlation": 0.5, **stores}
    told = FemtoEnv(OFFICE, **settings)
    told.reset(seed=episode_seed("test", 0, 0))
    untold = told.scenario.replace(neighbour_reports=False)
    row = evaluate({"p": "best-user"}, untold, 1, reference="best-known").iloc[0]
    assert 2 * row.optimum == pytest.approx(solve(told.episode, "best-known").value)
    bounded = evaluate({"p": "best-user"}, untold, 1, reference="dual").iloc[0]
    assert bounded.share < bounded.share_of_best == pytest.approx(row.share)


@pytest.mark.parametrize("command", [["compare"], ["sweep", "--grid", "rounds=1,2"]])
def test_beside_a_loose_bound_nothing_is_called_an_optimum(
    femto, monkeypatch, short_proofs, in_this_process, command
):
    texts = {}

    def save(figure, file, **_):
        texts[figure] = " ".join(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", save)
    Path("mine.py").write_text(MINE)
    save_trace(stack(matrices(10, 30)), "h.npz")
    words = "--env", "h.npz", "--no-defaults", "--policy", "mine=mine.py:half", "--out", "out"
    done = femto(*command, *words)
    again = femto("report", "out", "--columns", "share", "--against", "optimum")
    pages = [Path("out", name).read_text() for name in ("report.html", "table.tex")]
    for text in (done.stdout, again.stdout, *pages):
        assert "optimum" not in text and "lies between" in text, text
        assert "bound" in text and "known" in text and "powers" in text
    for text in texts.values():
        assert "optimum" not in text
        if "share" in text or "gap" in text:
            assert "upper bound" in text and "best known value" in text and "lies between" in text
    table = pd.read_csv("out/summary.csv").groupby("policy")[["share", "share_of_best"]].mean()
    assert table["share"]["optimum"] < 0.9 < table["share_of_best"]["optimum"] == 1


def test_compare_and_label_take_the_best_known_value(femto, in_this_process):
    Path("mine.py").write_text(MINE)
    np.savez("h.npz", H=(gains := matrices(2, 50)))
    words = "--env", "h.npz", *FLAGS, "--reference", "best-known"
    done = femto("compare", *words, "--no-defaults", "--policy", "mine:half")
    assert "optimum" not in done.stdout and "not proven" in done.stdout
    assert "none is held out" in done.stdout
    assert femto("label", *words, "--out", "labels").returncode == 0
    labels = np.load("labels/parts/000000.npz")
    assert not labels["optimal"].any()
    np.testing.assert_allclose(labels["value"], sum_rate(gains, labels["power"][..., 0], 1))
    assert (
        f"{100 * np.mean(sum_rate(gains, np.full(50, 0.5), 1) / labels['value']):.2f}"
        in done.stdout
    )


@pytest.mark.parametrize("reference", ["best-known", "interference-blind"])
def test_the_gap_wrapper_has_cheaper_references(reference):
    envs = FemtoVectorEnv(3, OFFICE, cells=3, subchannels=2)
    with warnings.catch_warnings(action="error"):
        scored = OptimalityGap(envs, as_reward=True, reference=reference)
    scored.reset(seed=0)
    rounds = envs.instances
    _, rewards, *_, info = scored.step(np.zeros(envs.action_space.shape))
    solved = solve_many(rounds if reference == "best-known" else blind(rounds))
    np.testing.assert_allclose(rewards, info["value"] / [each.value for each in solved], rtol=1e-4)
    assert (info["gap"] > 0).all()
    with pytest.warns(UserWarning, match="costs hundreds of steps"):
        OptimalityGap(envs, as_reward=True)
    with pytest.raises(ValueError, match="needs the gains between cells"):
        OptimalityGap(gymnasium.make("Femto-v0", cell_interference=True), reference="best-known")


@pytest.mark.parametrize("name", ["wmmse", "local-search", "best-user", "dual", "random"])
def test_built_in_policies_get_their_own_powers_where_stations_serve_several_users(name):
    gains = matrices(4, 6)[:, :, [0, 0, 0, 3, 3, 3]]
    rounds, policy, chosen = stack(gains, 0.01), load_policy(name), []

    def watched(view):
        decision = _, prices = policy(view)
        assert prices.shape == (6, 1)
        chosen.append(decision.power[:, 0])
        return decision

    row = evaluate({"p": watched}, rounds, test_fraction=1, gap=1e-3).iloc[0]
    assert row.value == pytest.approx(sum_rate(gains, np.array(chosen), 0.01).mean(), rel=1e-9)
    assert (row.as_powers, row.violations) == (1, 0)
    assert (np.min(chosen) > 0.99) == (name == "best-user")


def test_with_late_reports_wmmse_plays_powers_and_a_changed_price_is_never_ignored():
    def unpacked(view):
        return tuple(load_policy("wmmse")(view))

    def dearer(view):
        decision = load_policy("wmmse")(view)
        decision[1][:] *= 2
        return decision

    policies = {"wmmse": "wmmse", "unpacked": unpacked, "dearer": dearer, "priced": "best-user"}
    settings = {"cells": 3, "subchannels": 2, "rounds": 1, "reference": "best-known"}
    table = evaluate(policies, "FemtoOfficeAged-v0", 3, **settings)
    assert table["as_powers"].tolist() == [1, 0, 0, 0]
    assert table["value"].nunique() == 4


@pytest.mark.parametrize("episodes", [1, 3, 12])
def test_fairness_on_a_stack_is_that_of_each_network(episodes):
    rates = link_rates(gains := matrices(12, 5), np.ones(5), 1)
    settings = {"trace_part": "all", "reference": "best-known"}
    row = evaluate({"p": full_power}, stack(gains), episodes, **settings).iloc[0]
    assert row.fairness == pytest.approx(np.mean(rates.sum(1) ** 2 / (5 * (rates**2).sum(1))))
    assert row.rate_p5 == pytest.approx(np.percentile(rates, 5), rel=1e-5)


@pytest.mark.parametrize(
    ("part", "rows"), [("all", slice(20)), ("validation", slice(14, 16)), ("test", slice(16, 20))]
)
def test_the_part_of_a_trace_that_is_asked_for_is_scored(part, rows):
    values = sum_rate(gains := matrices(20, 3), np.ones(3), 1)
    table = evaluate({"p": full_power}, stack(gains), trace_part=part)
    assert table["value"].item() == pytest.approx(values[rows].mean())
    with pytest.warns(UserWarning, match="the test part is played"):
        evaluate({"p": full_power}, stack(gains[:5]), trace_part="train")


def test_weights_are_not_scored_on_their_training_matrices_in_silence(
    femto, empty_figures, short_stages
):
    np.savez("h.npz", H=(gains := matrices(20, 3)))
    save_trace(stack(gains), "trace.npz")
    words = "--algo", "gradient", "--steps", "1", "--set", "action=power", "--out", "run"
    assert "best known value" in femto("train", "--env", "trace.npz", *words).stdout
    for model in ("run/weights.npz", "run/model.zip"):
        words = "compare", "--env", "h.npz", *FLAGS, "--no-defaults", "--policy", model
        done = femto(*words)
        assert "only the last 20 %" in done.stderr and "Every test round" in done.stdout
        with pytest.warns(UserWarning, match="trained on some of the rounds"):
            assert "trained on some" in femto(*words, "--set", "test_fraction=1").stdout


def test_loading_a_solver_is_no_part_of_a_decisions_time():
    """A fresh process imports Numba in the first decision. The clock counts nothing else."""
    code = """
import sys, time, baselines
time.perf_counter = lambda: float("numba" in sys.modules)
table = baselines.evaluate({"p": "wmmse"}, "FemtoOffice-v0", 1, rounds=1, cells=2, subchannels=1)
print(table["decision_seconds"].item())
"""
    assert float(python(code)) == 0
