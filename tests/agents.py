"""A small network for Stable-Baselines3 models, and ways to score them on it."""

import gymnasium
import pandas as pd
import torch

from baselines import evaluate
from tests.by_hand import QUICK

SMALL = {"cells": 2, "subchannels": 3, "rounds": 4}
WORDS = [word for name, value in SMALL.items() for word in ("--set", f"{name}={value}")]
WORDS += ["--env", "FemtoMixed-v0", "--no-defaults", "--episodes", 3, "--reference", "dual"]


def make(**settings):
    return gymnasium.make("FemtoMixed-v0", **SMALL | settings)


def make_vec(**settings):
    return gymnasium.make_vec("FemtoMixed-v0", 2, **SMALL | settings)


def score(policy, env="FemtoMixed-v0", **settings):
    settings = SMALL | settings if isinstance(env, str) else settings
    return evaluate({"p": policy}, env, **QUICK, **settings).loc["p", "share"]


def compared(femto, policy):
    done = femto("compare", *WORDS, "--policy", policy, "--out", "out")
    assert done.returncode == 0, done.stderr
    return pd.read_csv("out/summary.csv")["share"][0]


def lively(model):
    """Large random weights, so that an untrained model's actions depend on all that it sees."""
    with torch.no_grad():
        model.policy.action_net.weight.normal_(generator=torch.Generator().manual_seed(0))
    return model
