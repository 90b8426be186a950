"""Planning over the belief, the ceiling on any policy, and scores under an outage limit."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import baselines
from baselines._policies import planner, tuning
from femto_env import FemtoEnv, differentiable, load_scenario
from scripts.ceiling import Subchannel, headroom
from tests.instances import first_round
from tests.processes import python


@pytest.mark.parametrize("penalty", [None, 0.3])
@pytest.mark.parametrize("objective", ["revenue", "welfare", "sum-rate"])
def test_the_planners_gradient_is_that_of_the_differentiable_game(penalty, objective):
    settings = {"power_cap": "-15 dBm", "objective": objective, "utility_gain": 1.2}
    env, rng = FemtoEnv("FemtoAged-v0", **settings), np.random.default_rng(0)
    env.reset(seed=0)
    rounds = env.view.sample(50, rng)
    log_level = torch.tensor(rng.uniform(-1.5, 0, (3, 2, 10)), requires_grad=True)
    time = torch.tensor(rng.uniform(0, 0.5, (3, 2, 10)), requires_grad=True)
    decision = (each.expand(rounds.shape) for each in (time, (-log_level).exp() / 7.5e-11))
    payoff = differentiable.play(rounds, *decision, "ration" if penalty is None else "outage", 0.1)
    (payoff.value - (penalty or 0) * 10 * payoff.outage).mean().backward()
    point = log_level.detach().exp().numpy(), time.detach().numpy()
    slopes = planner.slopes(planner.Samples.of(rounds, 1.0), *point, penalty, 0.1)
    for found, wanted in zip(slopes, (log_level.grad, time.grad), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5, rtol=1e-5)


def test_the_planner_repeats_for_a_seed_and_loads_no_pytorch():
    code = """
import sys, baselines
few = {"episodes": 2, "reference": "dual", "rounds": 2}
scores = [baselines.evaluate({"p": "planner"}, "FemtoHidden-v0", **few) for _ in range(2)]
print(scores[0]["share"].equals(scores[1]["share"]), "torch" in sys.modules)"""
    assert python(code).split() == ["True", "False"]


@pytest.mark.parametrize("env_id", ["FemtoAged-v0", "FemtoHidden-v0", "FemtoUrban-v0"])
def test_the_planner_and_gradient_are_no_worse_than_ppo(env_id):
    policies = {name: name for name in ("planner", "gradient", "ppo")}
    table = baselines.evaluate(policies, env_id, 30, reference="dual", against="ppo", rounds=6)
    assert (table["difference"] > -0.003).all()


def test_the_planner_copes_with_dead_links_and_empty_stores():
    settings = {
        "users_per_cell": [0, 1, 2],
        "harvest": 1e-6,
        "harvest_share": 0.3,
        "store_start": 0,
    }
    table = baselines.evaluate(
        {"p": "planner"}, "FemtoAged-v0", 4, reference="dual", rounds=4, **settings
    )
    assert 0.2 < table["share"].item() <= 1


def test_the_global_maximum_is_found_where_a_grid_finds_it():
    rng = np.random.default_rng(0)
    for _ in range(4):
        w, c = (
            rng.uniform(1, 3, (2, 2)),
            np.exp(rng.normal(-1, 1, (2, 2, 1)) + rng.normal(0, 1, (2, 2, 30))),
        )
        level = np.geomspace(1e-3, 30, 500)[:, None]
        best = 0.0
        for first, second in itertools.product(range(2), repeat=2):
            x, y = (np.maximum(w[k, f] * level - c[k, f], 0) for k, f in ((0, first), (1, second)))
            paid = (x / level)[:, None] + y / level
            best = max(best, (paid / np.maximum(x[:, None] + y, 1)).mean(-1).max())
        assert best <= Subchannel(w, c, np.full(30, 1 / 30)).maximum(1e-3) <= best * 1.004


def test_little_is_left_above_the_planner_on_aged_channels():
    assert 0 < headroom(load_scenario("FemtoAged-v0", subchannels=2), 3, 300, 3e-3)[0] < 0.01
    with pytest.raises(ValueError, match="power caps that are slack"):
        headroom(load_scenario("FemtoUrban-v0"), 1)


def test_a_policy_over_the_limit_is_marked_and_not_compared(femto):
    words = "--env FemtoGuarded-v0 --set rounds=4 --episodes 6 --reference dual --no-defaults"
    policies = "--policy", "view-solver", "--policy", "gradient", "--against", "clairvoyant"
    done = femto("compare", *words.split(), *policies, "--set", "outage_limit=0.03", "--out", "out")
    assert [line.split()[0] for line in done.stdout.splitlines() if "BROKEN" in line] == [
        "view-solver"
    ]
    table = pd.read_csv("out/summary.csv", index_col="policy")
    assert (
        table["within_limit"].tolist()
        == table["difference"].notna().tolist()
        == [False, True, True]
    )
    rounds = pd.read_csv("out/rounds.csv")
    assert rounds["share"].max() <= 1 + 1e-6 and Path("out/outage.pdf").exists()
    assert table["outage"].to_dict() == pytest.approx(
        rounds.groupby("policy")["outage"].mean().to_dict()
    )


def test_rivals_and_agents_keep_the_limit(monkeypatch):
    monkeypatch.setattr(tuning, "_PLANNED_ROUNDS", (20, 40))
    policies = {name: name for name in ("tuned-solver", "ppo", "gradient")}
    table = baselines.evaluate(policies, "FemtoGuarded-v0", 400, reference="dual", rounds=5)
    assert table["within_limit"].all() and table["share"].drop("tuned-solver").min() > 0.79
    table = baselines.evaluate({"p": "planner"}, "FemtoGuarded-v0", 150, reference="dual", rounds=1)
    assert table["outage_low"].item() < 0.01 and table["share_high"].item() > 0.8


@pytest.mark.parametrize("algorithm", ["gradient", "ppo"])
def test_the_multiplier_rises_while_the_limit_is_broken(
    femto, algorithm, empty_figures, short_stages
):
    steps = 1700 if algorithm == "gradient" else 190
    words = (
        f"train --env FemtoGuarded-v0 --set outage_limit=1e-5 --algo {algorithm} --steps {steps}"
    )
    assert "Its outage" in femto(*words.split(), "--out", "run").stdout
    log = pd.read_csv("run/progress.csv")
    assert log["outage"].iloc[-1] < log["outage"][0]
    assert ((log["multiplier"].diff() > 0) == (log["outage"] > 0.9e-5))[1:].all()


def test_the_planner_says_why_it_cannot_play_a_late_trace():
    scenario = load_scenario("Femto-v0", trace=[first_round("Femto-v0", 0)] * 20, report_delay=1)
    with pytest.raises(ValueError, match="a trace has no model"):
        baselines.load_policy("planner", scenario)
