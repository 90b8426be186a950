"""Training several seeds side by side."""

import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from tests.processes import forked, wait_until

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=3"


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
