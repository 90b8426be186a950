"""Training by gradients, and settings that vary during training."""

import numpy as np
import pandas as pd
import pytest
import torch

from baselines import evaluate, load_policy
from baselines._learning import stages
from baselines._learning.gradient import soft_decision
from baselines._learning.ranges import Ranges
from femto_env import FemtoVectorEnv, Scenario, differentiable

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=4"


@pytest.mark.parametrize("action", ["share", "price"])
@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoUrban-v0"])
def test_the_soft_decoding_of_a_hard_action_earns_what_the_environment_pays(env_id, action):
    envs = FemtoVectorEnv(5, env_id, action=action)
    envs.reset(seed=0)
    rows = np.random.default_rng(0).uniform(-0.5, 0.5, envs.action_space.shape)
    rows = rows.reshape(5, 3, -1, 10)
    rows[:, :, 0] = np.sign(rows[:, :, 0])
    rows[:, :, 1] = -rows[:, :, 0]
    view, actions = differentiable.tensors(envs.views), rows.reshape(5, -1)
    decision = soft_decision(envs._simulator, torch.tensor(actions), view)
    revenue = differentiable.play(envs.instances, **decision).revenue
    np.testing.assert_allclose(revenue, envs.step(actions)[1], rtol=1e-9)


def test_gradients_learn_and_an_interrupted_run_ends_as_an_unbroken_one(
    femto, monkeypatch, empty_figures
):
    monkeypatch.setattr("baselines._learning.gradient.BATCH_LINKS", 160)
    words = "train", *SMALL, "--algo", "gradient", "--steps", 700
    assert femto(*words, "--out", "whole").returncode == 0

    def stop_in_the_second(plan, model, stage):
        stages.run_stage(plan, model, stage)
        if stage == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("baselines._learning.training.run_stage", stop_in_the_second)
        assert femto(*words, "--out", "broken").returncode == 130
    assert "Resuming" in femto(*words, "--out", "broken").stdout
    whole, broken = (pd.read_csv(f"{run}/progress.csv")["share"] for run in ("whole", "broken"))
    assert whole.tolist() == broken.tolist()
    files = {name: f"whole/{name}" for name in ("model.zip", "weights.npz")}
    table = evaluate(files, "FemtoMixed-v0", 3, reference="dual", cells=2, subchannels=4)
    assert table["share"].tolist() == pytest.approx([table["share"].iloc[0]] * 2)
    assert table["share"].min() > 0.95 > whole[0]


@pytest.mark.parametrize("algorithm", ["gradient", "ppo", "sac"])
def test_any_algorithm_trains_over_ranges(femto, algorithm, empty_figures, short_stages):
    ranges = "--set", "cells=1..4", "--set", "power_cap=-20 dBm..0 dBm", "--set", "subchannels=3"
    done = femto("train", *ranges, "--algo", algorithm, "--steps", 60, "--out", "run")
    assert "--set cells=3 --set power_cap=0.001" in done.stdout
    assert pd.read_csv("run/progress.csv")["share"].nunique() == 2
    assert load_policy("run/weights.npz").record["settings"]["ranges"]["cells"] == [1, 4]


def test_draws_cover_a_range_and_stay_inside_it():
    ranges = Ranges.of(Scenario(), {"cells": (2, 5), "power_cap": ("1 uW", "1 W")})
    rng = np.random.default_rng(0)
    drawn = [ranges.draw(rng) for _ in range(300)]
    assert {scenario.cells for scenario in drawn} == {2, 3, 4, 5}
    decades = np.log10([scenario.power_cap for scenario in drawn])
    assert -6 <= decades.min() < -5.5 and -0.5 < decades.max() <= 0
    assert decades.mean() == pytest.approx(-3, abs=0.3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--set cells=5..2", "from low to high"),
        ("--set cells=0..2", "cells must be at least 1"),
        ("--set action=price..share", "action cannot be a range"),
        ("--set report_delay=0..2", "both a perfect view and an imperfect one"),
        ("--set cells=2..3 --policy mlp", "only for the shared policy"),
        ("--algo gradient --policy mlp", "only the shared policy"),
    ],
)
def test_what_cannot_be_trained_is_refused(femto, words, cause):
    assert cause in femto("train", *words.split()).stderr


@pytest.mark.parametrize(
    ("env_id", "settings", "target"),
    [
        ("Femto-v0", {}, 0.9999),
        ("FemtoMixed-v0", {}, 0.9993),
        ("FemtoMixed-v0", {"power_cap": "-5 dBm"}, 0.998),
        ("FemtoMixed-v0", {"cells": 100}, 0.998),
        ("FemtoDense-v0", {}, 0.998),
    ],
)
def test_one_set_of_shipped_weights_is_near_the_optimum_everywhere(env_id, settings, target):
    table = evaluate({"g": "gradient"}, env_id, 30, reference="dual", rounds=2, **settings)
    assert table["share"].item() >= target
