"""Training runs learn, resume and keep off the test rounds."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from baselines import evaluate, load_policy
from femto_env import FemtoEnv, save_trace
from tests.instances import AGED_OFFICE, OFFICE, first_round
from tests.processes import forked, wait_until

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=4"


def arrays(path):
    with np.load(path) as archive:
        return {name: archive[name].tolist() for name in archive if name != "header"}


def test_a_short_run_learns_and_compare_scores_it(femto, short_stages):
    assert femto("train", *SMALL, "--steps", 3000, "--out", "run").returncode == 0
    log = pd.read_csv("run/progress.csv")
    assert log["share"].max() > max(log["share"][0] + 0.15, 0.9)
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("validation/share")
    assert [event.value for event in logged] == pytest.approx(log["share"].tolist())
    assert Path("run/curve.png").read_bytes().startswith(b"\x89PNG")
    assert load_policy("run/weights.npz").record["share"] == pytest.approx(log["share"].max())

    models = "--policy", "run/model.zip", "--policy", "run/weights.npz"
    femto(
        "compare",
        *SMALL,
        "--no-defaults",
        *models,
        "--episodes",
        2,
        "--reference",
        "dual",
        "--out",
        "o",
    )
    archive, weights, _ = pd.read_csv("o/summary.csv")["share"]
    assert archive == pytest.approx(weights)
    assert archive > 0.85
    assert (
        "steps was 3000, and is now 9000"
        in femto("train", *SMALL, "--steps", 9000, "--out", "run").stderr
    )


@pytest.mark.parametrize(
    ("algorithm", "policy", "setting"),
    [
        ("ppo", "mlp", "action=price"),
        ("a2c", "mlp", "over_cap=penalty"),
        ("sac", "mlp", "action=share"),
        ("a2c", "shared", "action=price"),
        ("sac", "shared", "private_utility=true"),
    ],
)
def test_every_algorithm_trains_and_its_archive_loads(
    femto, algorithm, policy, setting, empty_figures, short_stages
):
    words = *SMALL, "--set", setting, "--algo", algorithm, "--policy", policy
    assert femto("train", *words, "--steps", 60, "--out", "run").returncode == 0
    assert pd.read_csv("run/progress.csv")["share"].nunique() == 2
    settings = {"cells": 2, "subchannels": 4, "private_utility": "private" in setting}
    table = evaluate(
        {"m": "run/model.zip"}, "FemtoMixed-v0", 2, rounds=2, reference="dual", **settings
    )
    assert 0 < table.loc["m", "share"] <= 1


def test_training_never_sees_the_test_part_of_a_trace(femto, empty_figures, short_stages):
    instances = [first_round(seed=seed, cells=2, subchannels=3) for seed in range(25)]
    for name, trace in (("a", instances[:20]), ("b", instances[:16] + instances[21:])):
        save_trace(trace, f"{name}.npz")
        femto("train", "--env", f"{name}.npz", "--steps", 60, "--out", name)
    assert arrays("a/weights.npz") == arrays("b/weights.npz")


def test_a_run_that_is_stopped_and_killed_ends_as_an_unbroken_one(
    femto, empty_figures, short_stages
):
    words = "train", *SMALL, "--steps", 448, "--seed", 5
    log = Path("broken/progress.csv")
    for how, lines, code in ((signal.SIGINT, 2, 130), (signal.SIGKILL, 4, -signal.SIGKILL)):
        with forked(lambda: femto(*words, "--out", "broken").returncode) as process:
            wait_until(lambda n=lines: log.exists() and len(log.read_text().splitlines()) > n)
            os.kill(process.pid, how)
            process.join(30)
            assert process.exitcode == code
    assert "Resuming" in femto(*words, "--out", "broken").stdout
    femto(*words, "--out", "whole")
    broken, whole = (pd.read_csv(f"{run}/progress.csv")["share"] for run in ("broken", "whole"))
    assert broken.tolist() == whole.tolist()
    assert arrays("broken/weights.npz") == arrays("whole/weights.npz")


@pytest.mark.parametrize(
    ("env_id", "algorithm", "steps"),
    [
        (OFFICE, "gradient", 1500),
        (AGED_OFFICE, "gradient", 1500),
        (OFFICE, "ppo", 64),
        (OFFICE, "a2c", 64),
        (AGED_OFFICE, "sac", 8),
    ],
)
def test_every_algorithm_trains_on_the_office(
    femto, env_id, algorithm, steps, empty_figures, short_stages
):
    small = "--set", "cells=3", "--set", "subchannels=2", "--env", env_id
    done = femto("train", *small, "--algo", algorithm, "--steps", steps, "--out", "run")
    assert done.returncode == 0, done.stderr
    shares = pd.read_csv("run/progress.csv")["share"]
    assert shares.iloc[-1] > shares[0] + 0.02 if algorithm == "gradient" else shares.nunique() > 1
    assert (
        load_policy(Path("run/weights.npz"), env_id).action_space == FemtoEnv(env_id).action_space
    )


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


@pytest.mark.parametrize(
    "words",
    [
        "--algo gradient --steps 1200",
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
