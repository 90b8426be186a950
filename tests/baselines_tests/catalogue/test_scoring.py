"""`evaluate` gives the scores of the rounds that were played."""

import warnings

import gymnasium
import numpy as np
import pandas as pd
import pytest

import baselines
from baselines import evaluate, load_policy
from baselines._evaluation.seeds import episode_seed
from femto_env import FemtoEnv, Instance, play
from tests.by_hand import BRIEF, sum_rate
from tests.gain_matrices import matrices, stack
from tests.processes import python


def test_the_scores_are_those_of_the_rounds_played():
    seen = []

    def cheap(view):
        seen.append(view)
        return np.zeros((3, 10), int), np.full((3, 10), 1e9)

    row = evaluate({"cheap": cheap}, "FemtoMixed-v0", **BRIEF).loc["cheap"]
    views = seen.copy()
    outcomes = [play(view, *cheap(view)) for view in views]
    shares = [o.revenue / baselines.solve(v).revenue for o, v in zip(outcomes, views, strict=True)]
    rates = np.reshape([o.rates.sum(1) for o in outcomes], (3, 4, 3)).sum(1)
    assert len(views) == 12
    assert row["revenue"] == pytest.approx(np.mean([o.revenue for o in outcomes]))
    assert (row["share"], row["worst_share"]) == pytest.approx((np.mean(shares), min(shares)))
    assert row["violations"] == 1
    assert row["sum_rate"] == pytest.approx(np.mean([o.rates.sum() for o in outcomes]))
    assert row["fairness"] == pytest.approx(np.mean(rates.sum(1) ** 2 / (6 * (rates**2).sum(1))))
    assert row["share_low"] < row["share"] < row["share_high"]


def test_both_references_give_the_same_scores():
    policies = {name: name for name in ("random", "best-user", "dual")}
    oa, dual = (
        evaluate(policies, "FemtoMixed-v0", **{**BRIEF, "reference": r}) for r in ("oa", "dual")
    )
    pd.testing.assert_frame_equal(
        *(t.drop(columns="decision_seconds") for t in (oa, dual)), rtol=2e-6
    )
    assert oa.loc["dual", "share"] == pytest.approx(1, abs=1e-6)


def test_overselling_cannot_beat_the_optimum_in_the_penalty_mode():
    def oversell(view):
        best = baselines.solve(view, "dual")
        return best.assignment, best.prices / 2

    assert evaluate({"p": oversell}, over_cap="penalty", **BRIEF).loc["p", "share"] < 0.6


def test_policies_get_only_the_view_and_the_table_names_its_reference():
    class Agent:
        def predict(self, observation):
            got.append(observation)
            return np.zeros(120), None

    def function(view):
        got.append(view)
        return load_policy("best-user")(view)

    got = []
    table = evaluate({"f": function, "a": Agent()}, "FemtoAged-v0", 1, rounds=1, action="share")
    env = gymnasium.make("FemtoAged-v0").unwrapped
    observation, _ = env.reset(seed=episode_seed("test", 0, 0))
    assert isinstance(got[0], Instance)
    assert got[0] == env.view != env.instance
    np.testing.assert_array_equal(got[1], observation)
    assert set(table["reference"]) == {"clairvoyant optimum"}
    table = evaluate({"p": "best-user"}, cell_interference=True, **BRIEF)
    assert set(table["reference"]) == {"upper bound"}


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda view: 1 / 0, "'mine' failed in round 0: ZeroDivisionError"),
        (lambda view: None, r"must return \(assignment, prices\)"),
        (lambda view: (np.zeros(3), np.ones(3)), r"assignment must have shape \(3, 10\)"),
        (lambda view: (np.zeros((3, 10)), np.full((3, 10), np.nan)), "is NaN"),
        (3, "must be a function of the view"),
        ("best-usr", "did you mean 'best-user'"),
    ],
)
def test_a_faulty_policy_is_named(policy, cause):
    with pytest.raises((RuntimeError, TypeError, ValueError), match=cause):
        evaluate({"mine": policy}, **BRIEF)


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


def test_loading_a_solver_is_no_part_of_a_decisions_time():
    """A fresh process imports Numba in the first decision. The clock counts nothing else."""
    code = """
import sys, time, baselines
time.perf_counter = lambda: float("numba" in sys.modules)
table = baselines.evaluate({"p": "wmmse"}, "FemtoOffice-v0", 1, rounds=1, cells=2, subchannels=1)
print(table["decision_seconds"].item())
"""
    assert float(python(code)) == 0


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_scoring_plays_the_test_rows():
    sun = np.r_[np.full(800, 1e-5), np.zeros(200)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        row = evaluate(
            {"m": "myopic"}, episodes=3, reference="dual", harvest_profile=sun, store_start=0
        )
    assert row["value"].item() == 0


def test_a_share_is_the_episodes_revenue_over_its_optimum():
    agent, shares = baselines.load_policy("gradient", "FemtoSolar-v0"), []
    env = FemtoEnv("FemtoSolar-v0", rounds=8)
    for index in range(3):
        observation, _ = env.reset(seed=episode_seed("test", 0, index))
        optimum, earned = baselines.solve(env.episode, "oa").revenue, 0.0
        for _ in range(8):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            earned += reward
        shares.append(earned / optimum)
    row = baselines.evaluate({"agent": agent}, env, 3, reference="dual").iloc[0]
    assert [row.share, row.worst_share] == pytest.approx([np.mean(shares), min(shares)], rel=1e-4)
    assert row.reference == "hindsight optimum"
