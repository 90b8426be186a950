"""`femto compare`, and the script that runs it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

from baselines import evaluate, load_policy
from baselines._cli import app
from baselines._cli.options import scored_env
from femto_env import play, save_trace
from tests.by_hand import sum_rate
from tests.commands import FEW_ROUNDS
from tests.gain_matrices import MATRIX_FLAGS, MINE, matrices
from tests.instances import first_round, hard_instance

ROOT = Path(__file__).parents[3]


def test_compare_prints_every_policy_and_writes_the_same_numbers(femto, empty_figures):
    Path("mine.py").write_text(
        "import baselines\ndef best(view): return baselines.load_policy('best-user')(view)"
    )
    done = femto(
        "compare", *FEW_ROUNDS, "--policy", "mine:best", "--against", "best-user", "--out", "out"
    )
    table = pd.read_csv("out/summary.csv", index_col="policy")
    assert list(table.index[-4:]) == ["ppo", "gradient", "mine:best", "optimum"]
    for name, share in table["share"].items():
        line = next(line for line in done.stdout.splitlines() if line.startswith(name + " "))
        assert f" {100 * share:.2f} " in line
    assert table.loc["mine:best", "difference"] == 0
    direct = evaluate({"p": "random"}, episodes=2, rounds=3)
    assert table.loc["random", "share"] == pytest.approx(direct.loc["p", "share"], rel=1e-12)
    assert len(pd.read_csv("out/rounds.csv")) == 6 * len(table)


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (("--env", "FemtoAged-v0"), "clairvoyant optimum"),
        (("--set", "cell_interference=true"), "upper bound"),
    ],
)
def test_the_table_says_what_its_shares_are_of(femto, words, says):
    assert (
        says
        in femto("compare", *FEW_ROUNDS, "--no-defaults", "--policy", "view-solver", *words).stdout
    )


def test_compare_plays_each_test_round_of_a_trace_once(femto, empty_figures):
    instances = [first_round(seed=seed) for seed in range(30)]
    save_trace(instances, "trace.mat")
    femto("compare", "--env", "trace.mat", "--episodes", 3, "--reference", "dual", "--out", "out")
    rounds = pd.read_csv("out/rounds.csv").query("policy == 'best-user'")
    policy = load_policy("best-user")
    expected = [play(instance, *policy(instance)).revenue for instance in instances[24:]]
    np.testing.assert_allclose(rounds["revenue"], expected)


def test_the_table_states_the_largest_gap_left(femto, empty_figures, in_this_process):
    save_trace([hard_instance()], "hard.npz")
    words = "compare", "--no-defaults", "--policy", "best-user", "--reference", "dual"
    done = femto(*words, "--env", "hard.npz", "--out", "out")
    assert f"largest gap left is {pd.read_csv('out/rounds.csv')['gap'].max():.1e}" in done.stdout
    assert "largest gap left is at most 1e-06" in femto(*words, *FEW_ROUNDS).stdout
    assert femto("label", "--env", "hard.npz", "--out", "labels").returncode == 0
    assert not np.load("labels/parts/000000.npz")["optimal"].any()


def test_compare_replaces_only_its_own_files(femto, empty_figures):
    words = "compare", *FEW_ROUNDS, "--no-defaults", "--policy", "best-user", "--out", "."
    Path("table.tex").write_text("mine")
    assert "table.tex would be overwritten" in femto(*words).stderr
    Path("table.tex").rename("mine.tex")
    assert [femto(*words, "--seed", seed).returncode for seed in (0, 1)] == [0, 0]
    assert set(pd.read_csv("rounds.csv")["seed"]) == {1}
    assert Path("mine.tex").read_text() == "mine"


def test_compare_and_label_take_the_best_known_value(femto, in_this_process):
    Path("halving.py").write_text(MINE)
    np.savez("h.npz", H=(gains := matrices(2, 50)))
    words = "--env", "h.npz", *MATRIX_FLAGS, "--reference", "best-known"
    done = femto("compare", *words, "--no-defaults", "--policy", "halving:half")
    assert "optimum" not in done.stdout and "not proven" in done.stdout
    assert "none is held out" in done.stdout
    assert femto("label", *words, "--out", "labels").returncode == 0
    labels = np.load("labels/parts/000000.npz")
    assert not labels["optimal"].any()
    np.testing.assert_allclose(labels["value"], sum_rate(gains, labels["power"][..., 0], 1))
    assert (
        f"{100 * np.mean(sum_rate(gains, np.full(50, 0.5), 1) / labels['value']):.2f}"
        in done.stdout
    )


@pytest.mark.parametrize(
    ("words", "env"),
    [
        ((), "FemtoMixed-v0"),
        (("--env", "FemtoAged-v0"), "FemtoAged-v0"),
        (("--scenario", "my own.toml"), "my own.toml"),
    ],
)
def test_the_run_script_compares_on_mixed_unless_told_otherwise(tmp_path, words, env):
    for name, text in {"scripts/setup": "", ".venv/bin/femto": 'printf "%s\\n" "$@"'}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = shutil.copy(ROOT / "scripts/run", tmp_path / "scripts")
    name, *passed = subprocess.check_output([script, *words, "--seed", "3"], text=True).splitlines()
    command = get_command(app).commands[name]
    chosen = command.make_context(name, passed).params
    assert (name, chosen["seed"], chosen["reference"]) == ("compare", 3, None)
    assert scored_env(chosen["env"], None, None) == env
    assert scored_env(command.make_context(name, []).params["env"], None, None) == "Femto-v0"


def test_a_policy_over_the_limit_is_marked_and_not_compared(femto, empty_figures):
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
