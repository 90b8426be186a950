"""Training runs learn, resume and keep off the test rounds."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from baselines import load_policy
from femto_env import FemtoEnv, load_scenario, save_trace
from tests.instances import AGED_OFFICE, OFFICE, first_round
from tests.processes import forked, wait_until

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=4"


def arrays(path):
    with np.load(path) as archive:
        return {name: archive[name].tolist() for name in archive if name != "header"}


def test_a_short_run_learns_and_compare_scores_it(femto, short_stages, request):
    assert femto("train", *SMALL, "--steps", 320, "--out", "run").returncode == 0
    log = pd.read_csv("run/progress.csv")
    assert log["share"].max() > max(log["share"][0] + 0.15, 0.9)
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("validation/share")
    assert [event.value for event in logged] == pytest.approx(log["share"].tolist())
    assert Path("run/curve.png").read_bytes().startswith(b"\x89PNG")
    assert load_policy("run/weights.npz").record["share"] == pytest.approx(log["share"].max())

    request.getfixturevalue("empty_figures")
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
        "steps was 320, and is now 9000"
        in femto("train", *SMALL, "--steps", 9000, "--out", "run").stderr
    )


NETWORKS = {
    "mixed": ("FemtoMixed-v0", {"cells": 2, "subchannels": 4}),
    "office": (OFFICE, {"cells": 3, "subchannels": 2}),
    "aged office": (AGED_OFFICE, {"cells": 3, "subchannels": 2}),
    "stores": ("FemtoSolar-v0", {"credit": 7.5e-13, "rounds": 6}),
    "hexagons": ("FemtoHex-v0", {"cells": 4}),
}


def train(femto, network, words):
    """What a run on one of these networks printed, and its validation shares."""
    env_id, settings = NETWORKS[network]
    sets = [f"--set={name}={value}" for name, value in settings.items()]
    done = femto("train", "--env", env_id, *sets, *words.split(), "--seed", 1, "--out", "run")
    assert done.returncode == 0, done.stderr
    return done.stdout, pd.read_csv("run/progress.csv")["share"].tolist()


# Each margin is at most half of this seed's rise, and with the reward negated the share falls.
# In a shorter run, the shared sac follows its untrained critic, and may rise whatever the reward.
@pytest.mark.parametrize(
    ("network", "words", "margin"),
    [
        ("office", "--algo ppo --steps 192", 0.12),
        ("office", "--algo a2c --steps 64", 0.12),
        ("mixed", "--algo sac --steps 384", 0.04),
        ("office", "--algo gradient --steps 1500", 0.14),
        ("hexagons", "--algo team-ppo --steps 2000 --neighbours 1", 0.035),
        ("hexagons", "--algo team-gradient --steps 2000 --neighbours 1", 0.055),
        ("aged office", "--algo gradient --steps 1500", 0.15),
        ("stores", "--algo gradient --steps 1200", 0.02),
        ("stores", "--algo a2c --steps 96", 0.02),
        ("mixed", "--algo ppo --policy mlp --steps 4096 --set action=price", 0.05),
        ("mixed", "--algo a2c --policy mlp --steps 4096 --set over_cap=penalty", 0.08),
    ],
)
def test_each_algorithm_learns(femto, network, words, margin, empty_figures, short_stages):
    _, shares = train(femto, network, words)
    # The last share and not the best, since even a policy that moves at random has a lucky stage.
    assert shares[0] + margin < shares[-1] <= 1
    env_id, settings = NETWORKS[network]
    if "team" not in words:
        agent = load_policy(Path("run/model.zip"), load_scenario(env_id, **settings))
        env = FemtoEnv(env_id, **settings)
        assert env.step(agent.predict(env.reset(seed=0)[0])[0])[1] > 0


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ("aged office", "--algo sac --steps 8 --set private_utility=true --set rounds=3"),
        ("stores", "--algo gradient --steps 400 --set report_delay=1 --set action=price"),
        ("stores", "--algo ppo --steps 48 --set report_delay=1"),
        ("stores", "--algo a2c --steps 24 --set cells=2..3 --set action=price"),
        ("stores", "--algo sac --steps 48 --policy mlp --set action=share"),
    ],
)
def test_slower_learners_update_and_print_a_command_that_scores_them(
    femto, network, words, empty_figures, short_stages
):
    """These need far longer to learn, so this shows only that all their parts fit together."""
    said, shares = train(femto, network, words)
    assert shares[-1] != shares[0] and all(0 <= share <= 1 for share in shares)
    command = said.split("Score it: femto")[1].split()
    scored = femto(*command, "--no-defaults", "--episodes", 1)
    assert scored.returncode == 0, scored.stderr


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
