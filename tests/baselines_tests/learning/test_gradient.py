"""Training by gradients through the differentiable game."""

import numpy as np
import pandas as pd
import pytest
import torch

from baselines import evaluate
from baselines._learning import stages
from baselines._learning.gradient import Descent, soft_decision
from baselines._learning.network import Network
from baselines._learning.networks.design import Design
from femto_env import FemtoVectorEnv, differentiable, load_scenario
from femto_env._inner import Simulator
from tests.instances import STORE_IDS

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


def test_gradient_trains_where_the_gains_between_cells_are_not_reported(femto, empty_figures):
    small = "--set", "cell_interference=true", "--set", "subchannels=2", "--steps", 4000
    assert femto("train", "--algo", "gradient", *small, "--out", "run").returncode == 0
    assert pd.read_csv("run/progress.csv")["share"].diff().iloc[-1] > 0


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
    # No gradient flows from the level through an RB that takes a whole store.
    assert abs(through - slope) < 0.1 * abs(myopic - slope)
