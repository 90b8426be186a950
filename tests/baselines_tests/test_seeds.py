"""One row over several training seeds, and the intervals of the rates."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import evaluate
from baselines._evaluation.intervals import interval, percentile_interval
from baselines._evaluation.seeds import episode_seed
from baselines._policies import HEURISTICS
from femto_env import FemtoEnv, play
from tests.processes import forked, wait_until

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=3"
SPREADS = {"seeds": (1, 0.3, 0.3), "drops": (0.03, 1, 0.3), "both": (0.2, 1, 0.5)}
"""The deviations between seeds, between drops, and of the rest, by which of them dominates."""


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spread", SPREADS)
def test_intervals_cover_the_true_mean(spread, seeds, paired):
    rng, (of_seeds, of_drops, rest), covered = np.random.default_rng(0), SPREADS[spread], []

    def scores():
        own = rng.normal(0, of_seeds, (seeds, 1)) + rng.normal(0, of_drops, 30)
        return own + rng.normal(0, rest, (seeds, 30))

    for _ in range(1500):
        luck = rng.normal(0, 5, 30) * paired
        _, low, high = interval(scores() + luck, np.ones(30), scores() + luck if paired else None)
        covered.append(low <= 0 <= high)
    least, most = (0.94, 1.0) if seeds == 2 else (0.92, 0.98)
    assert least <= np.mean(covered) <= most


def test_the_interval_of_a_percentile_covers_it():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        users = rng.normal(0, 0.6, (1, 100, 1)) + rng.normal(0, 0.8, (1, 100, 6))
        _, low, high = percentile_interval(users, 0.05)
        covered.append(low <= -1.645 <= high)
    assert 0.91 <= np.mean(covered) <= 0.99


def test_a_list_is_one_row_whose_interval_is_wider_than_its_runs():
    runs = ["random", "best-user", "largest-gain"]
    policies = {"mine": runs, "same": ["best-user"] * 3, **{name: name for name in runs}}
    table = evaluate(policies, "FemtoMixed-v0", 6, reference="dual", against="same", rounds=2)
    assert table["seeds"].tolist() == [3, 3, 1, 1, 1]
    for score in ("share", "sum_rate", "fairness", "difference"):
        width = table[f"{score}_high"] - table[f"{score}_low"]
        assert table[score]["mine"] == pytest.approx(table[score][runs].mean())
        assert width["mine"] > width["best-user"] == pytest.approx(width["same"], abs=1e-12)
    with pytest.raises(ValueError, match="needs at least one"):
        evaluate({"mine": []})


def test_the_low_rate_is_the_fifth_percentile_of_the_users():
    env, policy, rates = FemtoEnv(users_per_cell=[1, 2, 2], rounds=1), HEURISTICS["best-user"](), []
    for episode in range(8):
        env.reset(seed=episode_seed("test", 0, episode))
        users, prices = policy(env.view)
        each = play(env.instance, users, prices).rates
        rates += [each[k, users[k] == f].sum() for k, f in ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1))]
    row = evaluate({"p": "best-user"}, env, 8, reference="dual").iloc[0]
    assert row.rate_p5_low <= row.rate_p5 == pytest.approx(np.percentile(rates, 5), rel=1e-5)


def test_seeds_train_side_by_side_resume_after_a_kill_and_make_one_row(
    femto, in_this_process, empty_figures, short_stages
):
    words = "train", *SMALL, "--algo", "gradient", "--steps", "8000"
    with forked(lambda: femto(*words, "--seeds", "0..1", "--out", "runs").returncode) as process:
        wait_until(Path("runs/seed-0/checkpoint.zip").exists)
        os.kill(process.pid, signal.SIGKILL)
        process.join()
    assert "has not finished" in femto("compare", "--policy", "runs").stderr
    done = femto(*words, "--seeds", "0,1", "--out", "runs")
    assert "Seed 1. Best share" in done.stdout, done.stderr
    assert femto(*words, "--seed", 0, "--out", "alone").returncode == 0
    resumed, alone = (pd.read_csv(f"{run}/progress.csv") for run in ("runs/seed-0", "alone"))
    assert resumed["share"].tolist() == alone["share"].tolist()
    assert "other settings" in femto(*words[:-1], 500, "--seeds", "2..3", "--out", "runs").stderr

    quick = *SMALL, "--no-defaults", "--episodes", 3, "--reference", "dual", "--set", "rounds=2"
    named = [f"--policy=named=runs/seed-{seed}/weights.npz" for seed in (0, 1)]
    for command in (["compare"], ["sweep", "--grid", "users_per_cell=1,2"]):
        done = femto(*command, *quick, "--policy", "folder=runs", *named, "--out", command[0])
        assert "seeds" in done.stdout.split(), done.stderr
        table, each = (pd.read_csv(f"{command[0]}/{name}.csv") for name in ("summary", "seeds"))
        assert table["seeds"][:3].tolist() == [2, 2, 1]
        assert table["share"][0] == table["share"][1] == pytest.approx(each["share"][:2].mean())
        assert each["source"][1].startswith("runs/seed-1") and each["share"][0] != each["share"][1]
        assert Path(command[0], "learning.pdf").exists()
    assert Path("compare/rates.pdf").exists()

    done = femto("report", "compare", "--columns", "fairness,rate_p5,time")
    assert done.stdout.count("interval ") == 2 and "share" not in done.stdout.split("\n\n")[0]
    latex = Path("compare/table.tex").read_text()
    assert "5th pct." in latex and "\n &  & bit/s/Hz &  \\\\\n" in latex
    assert "sum_rate" in femto("report", "compare", "--columns", "sumrate").stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seeds 3", "a range such as 0..4"),
        ("--seeds 4..1", "number of --seeds"),
        ("--seeds 0..1 --seed 2", "not both"),
    ],
)
def test_seeds_that_make_no_sense_are_refused(femto, words, cause):
    assert cause in femto("train", *words.split()).stderr
