"""Planning over samples of the leader's belief."""

import numpy as np
import pytest
import torch

import baselines
from baselines._policies import planner
from baselines._policies.rationing import Rule
from femto_env import FemtoEnv, differentiable, load_scenario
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
    slopes = planner.slopes(planner.Samples.of(rounds, 1.0), *point, Rule(penalty, 0.1))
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
    table = baselines.evaluate(policies, env_id, 12, reference="dual", against="ppo", rounds=5)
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


def test_the_planner_says_why_it_cannot_play_a_late_trace():
    scenario = load_scenario("Femto-v0", trace=[first_round("Femto-v0", 0)] * 20, report_delay=1)
    with pytest.raises(ValueError, match="a trace has no model"):
        baselines.load_policy("planner", scenario)
