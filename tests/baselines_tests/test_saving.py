"""Scores, rivals and learning where rounds share stores."""

from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.vector import AutoresetMode

import baselines
from baselines._evaluation.seeds import episode_seed
from baselines._learning.gradient import Descent
from baselines._learning.network import Network
from baselines._learning.networks.design import Design
from baselines._policies import resolve, tuning
from baselines._solvers.limits import Limits
from femto_env import Episode, FemtoEnv, InstanceBatch, Store, load_scenario
from femto_env._inner import Simulator
from tests.instances import STORE_IDS

BOTH = load_scenario("FemtoSolar-v0", credit=7.5e-13, rounds=6)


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


@pytest.mark.parametrize("mode", [None, *AutoresetMode][:3])
@pytest.mark.parametrize("kind", ["sync", "vector_entry_point"])
def test_the_gap_wrapper_reports_the_share_so_far(kind, mode):
    if mode is None:
        env = gymnasium.wrappers.Autoreset(gymnasium.make("FemtoBudget-v0", rounds=3))
    else:
        options = {"autoreset_mode": mode}
        options = {"vector_kwargs": options} if kind == "sync" else options
        env = gymnasium.make_vec("FemtoBudget-v0", 2, kind, rounds=3, **options)
    env, inner = baselines.OptimalityGap(env, as_reward=True), env.unwrapped
    env.reset(seed=0)
    for _ in range(2):
        if mode is None:
            episodes = [inner.episode]
        else:
            episodes = inner.get_attr("episode") if kind == "sync" else inner.episodes
        steps = [env.step(np.full(env.action_space.shape, -0.5, np.float32)) for _ in range(3)]
        assert steps[0][1] + steps[1][1] == pytest.approx(steps[1][-1]["share"])
        last = steps[2][-1].get("final_info", steps[2][-1])
        optima = [baselines.solve(episode, "dual").revenue for episode in episodes]
        assert np.ravel(last["optimum"]) == pytest.approx(optima)
        assert sum(step[1] for step in steps) == pytest.approx(last["share"])
        if mode != AutoresetMode.SAME_STEP:
            assert not np.any(env.step(env.action_space.sample())[-1]["share"])


def test_the_report_follows_the_levels_beside_the_optimums(femto):
    words = "--env FemtoSolar-v0 --set credit=7.5e-13 --set rounds=5 --episodes 2 --no-defaults"
    done = femto("compare", *words.split(), "--policy", "myopic", "--out", "out")
    assert "in hindsight" in done.stdout
    assert {path.stem for path in Path("out").glob("course-*")} == {
        f"course-{name}" for name in ("energy", "credit", "revenue")
    }
    rounds = pd.read_csv("out/rounds.csv").set_index("policy")
    best = rounds.loc["hindsight"]
    assert best["revenue"].tolist() == pytest.approx(best["optimum"].tolist(), rel=1e-5, abs=1e-9)
    assert rounds[rounds["round"] == 0]["credit_fill"].tolist() == pytest.approx([11 / 20] * 4)


@pytest.mark.parametrize("env_id", STORE_IDS)
def test_saving_pays_and_the_shipped_agents_meet_their_targets(env_id):
    scenario = load_scenario(env_id)
    policies = {name: name for name in ("myopic", "ppo", "gradient")}
    for name, rule in tuning.SPENDERS.items():
        policies[name] = rule(scenario, rule.GUESS, Limits())
    share = baselines.evaluate(policies, env_id, 8, reference="dual")["share"]
    assert share.drop(["myopic", "fraction"]).min() > share["myopic"] + 0.08
    assert min(share["ppo"], share["resolve"]) > share["fraction"] + 0.05
    envs = baselines.OptimalityGap(gymnasium.make_vec(env_id, 200), gap=1e-4)
    agent, (observations, _) = baselines.load_policy("gradient", env_id), envs.reset(seed=0)
    for _ in range(scenario.rounds):
        observations, *_, info = envs.step(agent.predict(observations)[0])
    assert info["share"].mean() > (0.89 if "Solar" in env_id else 0.93)


@pytest.mark.parametrize(
    "settings",
    [
        {"report_delay": 1, "private_utility": True, "users_per_cell": [0, 1, 2]},
        {"harvest_profile": [0, 1, 4], "load_profile": [1, 0], "idle_utility": 0, "store_start": 0},
    ],
)
def test_the_rivals_are_tuned_and_play_any_mix(monkeypatch, settings):
    for rule in tuning.SPENDERS.values():
        monkeypatch.setattr(rule, "TUNING", (24, 1 if "report_delay" in settings else 7))
    policies = {name: name for name in tuning.SPENDERS}
    table = baselines.evaluate(policies, BOTH, 2, reference="dual", **settings)
    assert table["share"].between(0.05, 1).all()


def test_the_worth_of_a_kept_watt_is_the_solvers_multiplier():
    rng = np.random.default_rng(0)
    h, inflow = rng.exponential(3, 10), rng.exponential(1, 10) * (np.arange(10) % 3 == 2)
    prices = 1.5 * resolve._GRID[:, None]
    takes = (np.sqrt(1 / np.log(2) / (h * prices)) - 1 / h).clip(min=0)
    kept = resolve._kept(takes[:, :, None], inflow[:, None], 2.0)
    rounds = InstanceBatch(
        sinr_gain=h.reshape(-1, 1, 1, 1), cross_gain=[[1]], interference_cap=99, power_cap=99
    )
    for left in (0.2, 0.7, 1.5):
        theta = baselines.solve(
            Episode(rounds, Store(2, left, inflow[:, None])), "dual"
        ).multipliers
        assert 1.5 * resolve._mean_worth(kept, left) == pytest.approx(theta[2][0, 0], rel=0.06)


@pytest.mark.parametrize("env_id", STORE_IDS)
def test_the_gradient_through_an_episode_matches_finite_differences(env_id, monkeypatch):
    monkeypatch.setattr("baselines._learning.networks.stores._SMOOTHING", 1e-9)
    scenario = load_scenario(env_id, rounds=10, utility_spread=1, busy_share=1)
    network = Network(Design.of(scenario), scenario.shape)
    bias = network["pricers"][scenario.stores[0]]["first"]["3"].bias

    def earned(shift, gamma=1.0):
        bias.data.fill_(shift)
        simulator = Simulator(scenario, (20,))
        simulator.reset(np.random.default_rng(0))
        return Descent(network, None, gamma)._lagrangian(simulator).mean()

    slope = (earned(-0.48) - earned(-0.52)).item() / 0.04
    through, myopic = (torch.autograd.grad(earned(-0.5, gamma), bias)[0].item() for gamma in (1, 0))
    # No gradient flows from the level through a slot that takes a whole store.
    assert abs(through - slope) < 0.1 * abs(myopic - slope)


@pytest.mark.parametrize(
    "words",
    [
        "--algo gradient --steps 3600",
        "--algo gradient --steps 1200 --set report_delay=1 --set action=price",
        "--algo ppo --steps 48 --set report_delay=1",
        "--algo a2c --steps 48 --set cells=2..3",
        "--algo sac --steps 48 --policy mlp",
    ],
)
def test_each_algorithm_trains_with_stores(femto, words, empty_figures):
    scenario = "--env", "FemtoSolar-v0", "--set", "credit=7.5e-13", "--set", "rounds=6"
    done = femto("train", *scenario, *words.split(), "--out", "run")
    assert done.returncode == 0, done.stderr
    shares = pd.read_csv("run/progress.csv")["share"]
    assert shares.nunique() > 1 and shares.between(0, 1).all()
    assert (
        femto(
            *done.stdout.split("Score it: femto")[1].split(), "--no-defaults", "--episodes", 1
        ).returncode
        == 0
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train --gamma 0.9", "gamma needs harvest or credit"),
        ("train --env FemtoSolar-v0 --algo sac", "no critic for harvest or credit"),
        ("compare --no-defaults --policy ppo@FemtoSolar-v0", "trained with stores"),
    ],
)
def test_what_does_not_fit_is_refused(femto, words, cause):
    assert cause in femto(*words.split()).stderr
