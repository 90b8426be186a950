"""Welfare and sum rate: their optima against independent answers, and all that must follow them."""

import itertools
import json
import pickle
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import brentq

import femto_env
from baselines import OptimalityGap, evaluate, load_policy, solve, solve_many
from baselines._policies import tuning
from baselines._solvers.limits import Limits
from femto_env import Episode, FemtoEnv, Instance, InstanceBatch, Scenario, load_scenario, play
from femto_env.parts import Games, Market, assigned
from tests.instances import OBJECTIVES, assert_sound, first_round, weights, wild_instances

RATES = OBJECTIVES[1:]
METHODS = "oa", "dual", "scip", "oa-paper"


def enumerated(instance):
    """The best of all assignments, each with its powers from CVXPY."""
    slots, reach = instance.cross_gain.shape, Market.of(instance).reach
    y, w = cp.Variable(slots, nonneg=True), cp.Parameter(slots, nonneg=True)
    rates = [cp.log1p(cp.multiply(instance.sinr_gain[:, f] * reach, y)) for f in range(2)]
    other = cp.Parameter(slots, nonneg=True)
    caps = [
        cp.sum(cp.multiply(reach * instance.cross_gain / instance.interference_cap, y), 0) <= 1,
        cp.sum(cp.multiply(reach / instance.power_cap[:, None], y), 1) <= 1,
    ]
    total = cp.sum(cp.multiply(w, rates[0]) + cp.multiply(other, rates[1]))
    problem, best = cp.Problem(cp.Maximize(total), caps), 0
    for choice in itertools.product(range(2), repeat=reach.size):
        second = np.reshape(choice, slots)
        w.value, other.value = (
            weights(instance)[:, 0] * (1 - second),
            weights(instance)[:, 1] * second,
        )
        best = max(best, problem.solve(cp.CLARABEL))
    return best


@pytest.mark.parametrize("objective", RATES)
@pytest.mark.parametrize("seed", range(3))
def test_every_method_matches_enumeration(objective, seed):
    sizes = {"cells": 2, "subchannels": 3, "power_cap": "-21 dBm"}
    instance = first_round("FemtoMixed-v0", seed, **sizes, objective=objective)
    expected = enumerated(instance)
    for method in METHODS:
        solution = solve(instance, method)
        assert_sound(instance, solution)
        assert solution.status == "optimal"
        assert solution.value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_one_cells_best_sum_rate_is_water_filling(method):
    rng = np.random.default_rng(0)
    h, worth = rng.exponential(3, (1, 3, 8)), rng.uniform(0.1, 9, (1, 3, 8))
    caps = {"interference_cap": 1e3, "power_cap": 1, "objective": "sum-rate"}
    instance = Instance(sinr_gain=h, cross_gain=np.ones((1, 8)), utility_gain=worth, **caps)
    level = brentq(lambda level: np.maximum(level - 1 / h.max(1), 0).sum() - 1, 0, 9)
    power, solution = np.maximum(level - 1 / h.max(1), 0), solve(instance, method)
    assert solution.value == pytest.approx(np.log2(1 + power * h.max(1)).sum(), rel=1e-6)
    np.testing.assert_allclose(solution.power, power, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_with_slack_power_only_the_best_welfare_has_one_price_on_each_subchannel(seed):
    """As Kang, Zhang and Motani show."""
    spreads = {}
    for objective in ("revenue", "welfare"):
        instance = first_round("FemtoMixed-v0", seed, power_cap=1, objective=objective)
        solution = solve(instance, "dual", gap=1e-10)
        prices = np.where(solution.assignment >= 0, solution.prices, np.nan)
        spreads[objective] = (np.nanmax(prices, 0) / np.nanmin(prices, 0)).max()
    assert spreads["welfare"] < 1.0001 and spreads["revenue"] > 1.5
    uniform = play(instance, *load_policy("uniform-price")(instance))
    assert uniform.value == pytest.approx(solution.value, rel=1e-3)


def test_a_batch_of_several_objectives_gives_each_its_own():
    instances = [first_round("FemtoMixed-v0", objective=each) for each in OBJECTIVES]
    assert [s.value for s in solve_many(instances)] == [solve(i, "dual").value for i in instances]
    with pytest.raises(ValueError, match="one objective"):
        InstanceBatch.stack(instances)


@given(wild_instances())
def test_the_prices_for_the_best_powers_earn_the_optimum(instance):
    best = solve(instance, "dual")
    prices = femto_env.prices_for(instance, best.assignment, best.power)
    outcome = play(instance, best.assignment, prices)
    assert outcome.feasible and outcome.value == pytest.approx(best.value, rel=1e-6)
    # Each slot has a user now, and those without power must buy none.
    users = best.assignment.clip(min=0)
    outcome = play(instance, users, femto_env.prices_for(instance, users, best.power))
    np.testing.assert_allclose(outcome.power, best.power, rtol=1e-4)


def test_powers_in_place_of_prices_draw_a_hint_and_bad_powers_an_error():
    def thinks_in_powers(view):
        best = solve(view, "dual")
        return best.assignment, best.power

    instance = first_round()
    with pytest.warns(UserWarning, match="look like powers.*Powers"):
        evaluate({"mine": thinks_in_powers}, episodes=1, rounds=1, reference="dual")
    with pytest.warns(UserWarning, match="look like powers"):
        play(instance, *thinks_in_powers(instance))
    with pytest.raises(ValueError, match=r"0 in a slot with no buyer, but power\[0, 0\] is 1"):
        femto_env.prices_for(instance, np.full((3, 10), -1), np.ones((3, 10)))


@pytest.mark.parametrize("objective", RATES)
@pytest.mark.parametrize("over_cap", ["ration", "outage"])
def test_the_reward_is_the_objective_and_revenue_stays_the_payments(objective, over_cap):
    settings = {"utility_spread": 3, "over_cap": over_cap}
    env, plain = (FemtoEnv("FemtoAged-v0", **settings, objective=o) for o in (objective, "revenue"))
    env = OptimalityGap(env)
    assert (env.reset(seed=0)[0] == plain.reset(seed=0)[0]).all()
    instance, action = env.unwrapped.instance, np.zeros(120)
    worth = assigned(weights(instance), env.unwrapped.decode(action)[0]) * np.log(2)
    _, reward, *_, info = env.step(action)
    counted = info["interference_use"] <= 1 + 1e-9
    assert counted.all() == (over_cap == "ration")
    assert reward == info["value"] == pytest.approx((worth * info["rates"] * counted).sum())
    assert info["revenue"] == plain.step(action)[1]
    assert info["share"] == pytest.approx(reward / solve(instance).value)


def test_released_tuples_unpack_as_they_did_and_keep_the_objective():
    instance = first_round(objective="welfare")
    games, market = Games.of(instance), Market.of(instance)
    outcome = play(instance, *load_policy("best-user")(instance))
    assert (len(games), len(market), len(outcome)) == (5, 4, 8)
    assert Instance(**games._replace(power_cap=1)._asdict()) == replace(instance, power_cap=1)
    assert (
        pickle.loads(pickle.dumps(instance)) == instance != replace(instance, objective="revenue")
    )
    assert pickle.loads(pickle.dumps(outcome)).value == outcome.value > outcome.revenue


@pytest.mark.parametrize("suffix", ["json", "npz", "mat", "csv"])
def test_files_keep_the_objective(tmp_path, suffix):
    env, path = FemtoEnv("FemtoSolar-v0", rounds=2, objective="sum-rate"), tmp_path / f"f.{suffix}"
    env.reset(seed=0)
    for kind, thing in {"instance": env.instance, "episode": env.episode}.items():
        getattr(femto_env, f"save_{kind}")(thing, path)
        assert getattr(femto_env, f"load_{kind}")(path) == thing
    femto_env.save_trace(env.episode.rounds, path)
    assert load_scenario(path).replace(rounds=3).objective == "sum-rate"
    # A stated objective stands, even if it is the default.
    for stated in (
        load_scenario(path, objective="revenue"),
        Scenario(trace=path, objective="revenue"),
    ):
        replay = FemtoEnv(stated.replace(trace_part="all"))
        replay.reset(seed=0)
        assert replay.instance.objective == "revenue"


def test_an_unknown_or_a_conflicting_objective_is_refused(tmp_path):
    instance, three = first_round(), "'revenue', 'welfare', 'sum-rate'"
    fields = {name: array.tolist() for name, array in vars(instance).items()}
    (tmp_path / "a.json").write_text(json.dumps(fields | {"objective": "wellfare"}))
    for ask in (
        lambda: Scenario(objective="wellfare"),
        lambda: replace(instance, objective=None),
        lambda: femto_env.load_instance(tmp_path / "a.json"),
    ):
        with pytest.raises(ValueError, match=three):
            ask()
    # Somebody's result under that name is no setting.
    (tmp_path / "a.json").write_text(json.dumps(fields | {"objective": 27.5}))
    with pytest.warns(UserWarning, match="ignoring 'objective'"):
        assert femto_env.load_instance(tmp_path / "a.json") == instance
    env = FemtoEnv(objective="welfare", rounds=1)
    for options in ({"instance": instance}, {"episode": Episode([instance])}):
        with pytest.raises(ValueError, match="have objective='revenue', but the environment has"):
            env.reset(options=options)


@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoDense-v0"])
def test_the_shipped_weights_are_near_the_best_welfare(env_id):
    policies = {name: name for name in ("gradient", "local-search", "best-user")}
    table = evaluate(policies, env_id, 20, reference="dual", rounds=2, objective="welfare")
    assert (table["share"] > [0.999, 0.9999, 0.9]).all()


def test_the_planner_and_the_rivals_for_stores_aim_at_it():
    def for_revenue(policy):
        return lambda view: policy(replace(view, objective="revenue"))

    policies = {"planner": "planner", "view-solver": "view-solver"}
    few = {"reference": "dual", "objective": "welfare"}
    share = evaluate(policies, "FemtoAged-v0", 20, rounds=1, **few)["share"]
    assert share["planner"] > share["view-solver"] + 0.015

    scenario = load_scenario("FemtoSolar-v0", rounds=20, objective="sum-rate")
    policies = {
        name: rule(scenario, rule.GUESS, Limits()) for name, rule in tuning.SPENDERS.items()
    }
    policies |= {"myopic": "myopic", "for revenue": for_revenue(load_policy("dual"))}
    share = evaluate(policies, scenario, 3, reference="dual")["share"]
    assert share["resolve"] > 0.9 and share.iloc[:4].min() > share["myopic"] > share["for revenue"]


def test_commands_name_the_objective(femto, empty_figures, in_this_process):
    words = [
        "--env",
        "FemtoMixed-v0",
        "--set",
        "rounds=2",
        "--episodes",
        "2",
        "--no-defaults",
        "--policy",
        "ppo",
    ]
    with pytest.warns(UserWarning, match="ppo was trained for revenue, and is scored on sum-rate"):
        done = femto("compare", *words, "--set", "objective=sum-rate", "--out", "one")
    assert "The objective is sum-rate" in done.stdout and "ppo was trained for" in done.stdout
    table = pd.read_csv("one/summary.csv")
    assert table["value"].tolist() == pytest.approx(table["sum_rate"].tolist())
    assert " & sum-rate & " in Path("one/table.tex").read_text()

    grid = "--grid", "objective=revenue,welfare", "--reference", "dual", "--out", "two"
    assert femto("sweep", *words[:-1], "best-user", *grid).returncode == 0
    assert pd.read_csv("two/summary.csv")["objective"].tolist() == ["revenue"] * 2 + ["welfare"] * 2
    assert Path("two/value-1.pdf").exists()

    femto("label", "--set", "objective=welfare", "--count", 2, "--out", "three")
    labels, trace = np.load(part := "three/parts/000000.npz"), femto_env.load_trace(part)
    femto_env.save_instance(replace(trace[1], objective="revenue"), "case.json")
    printed = json.loads(femto("solve", "case.json", "--objective", "welfare", "--json").stdout)
    assert trace.objective == printed["objective"] == "welfare"
    assert printed["value"] == pytest.approx(labels["value"][1], rel=1e-6)
