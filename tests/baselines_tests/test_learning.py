import json
import os
import signal
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
from baselines import evaluate, load_policy
from baselines._catalogue.policies import weights_path
from baselines._learning.archives import save_archive
from femto_env import FemtoEnv, Instance, Scenario, save_trace
from tests.instances import IDS, first_round
from tests.processes import forked, wait_until

SMALL = "--env", "FemtoMixed-v0", "--set", "cells=2", "--set", "subchannels=4"


def arrays(path):
    with np.load(path) as archive:
        return {name: archive[name].tolist() for name in archive if name != "header"}


@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoHidden-v0"])
@given(st.permutations(range(4)), st.permutations(range(3)), st.permutations(range(5)))
def test_permuting_the_network_permutes_the_action(env_id, cells, users, subchannels):
    env = FemtoEnv(env_id, cells=4, users_per_cell=[3, 1, 2, 3], subchannels=5)
    env.reset(seed=0)
    game, agent = env.instance, load_policy("ppo", env)
    permuted = Instance(
        sinr_gain=game.sinr_gain[np.ix_(cells, users, subchannels)],
        cross_gain=game.cross_gain[np.ix_(cells, subchannels)],
        utility_gain=game.utility_gain[np.ix_(cells, users, subchannels)],
        interference_cap=game.interference_cap,
        power_cap=game.power_cap,
    )
    actions = []
    for instance in (game, permuted):
        observation, _ = env.reset(options={"instance": instance})
        observation, *_ = env.step(agent.predict(observation)[0])
        actions.append(agent.predict(observation)[0].reshape(4, -1, 5))
    rows = [*users, *range(3, actions[0].shape[1])]
    np.testing.assert_allclose(actions[0][np.ix_(cells, rows, subchannels)], actions[1], atol=1e-3)


def test_absent_users_and_cells_change_nothing():
    game = first_round("FemtoMixed-v0")
    padded = Instance(
        sinr_gain=np.pad(game.sinr_gain, [(0, 1), (0, 2), (0, 0)]),
        cross_gain=np.pad(game.cross_gain, [(0, 1), (0, 0)], constant_values=1),
        utility_gain=np.pad(game.utility_gain, [(0, 1), (0, 2), (0, 0)], constant_values=9),
        interference_cap=game.interference_cap,
        power_cap=game.power_cap[0],
    )
    rewards = []
    for instance in (game, padded):
        env = FemtoEnv("FemtoMixed-v0", cells=instance.shape[0], users_per_cell=instance.shape[1])
        observation, _ = env.reset(options={"instance": instance})
        rewards.append(env.step(load_policy("ppo", env).predict(observation)[0])[1])
    assert rewards[0] == pytest.approx(rewards[1], rel=1e-5)


@pytest.mark.parametrize(("env_id", "target"), [*zip(IDS[:3], [0.999, 0.99, 0.98], strict=True)])
def test_the_shipped_weights_are_near_the_optimum(env_id, target):
    table = evaluate({"ppo": "ppo"}, env_id, episodes=20, rounds=5, reference="dual")
    assert table.loc["ppo", "share"] >= target


def test_the_shipped_weights_beat_the_tuned_solver_on_aged_channels():
    policies = {name: name for name in ("ppo", "tuned-solver", "view-solver")}
    table = evaluate(
        policies, "FemtoAged-v0", 40, rounds=8, reference="dual", against="tuned-solver"
    )
    assert table.loc["ppo", "difference_low"] > 0.04
    assert table.loc["view-solver", "difference_high"] < 0


@pytest.mark.parametrize("env_id", IDS)
def test_shipped_weights_are_small_and_say_how_they_were_made(env_id):
    assert weights_path(f"ppo@{env_id}", Scenario()).stat().st_size < 200_000
    record = load_policy("ppo", gymnasium.make(env_id)).record
    assert record["command"].startswith(f"femto train --env {env_id} ")
    assert f"--seed {record['settings']['seed']}" in record["command"]


def test_a_model_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(ValueError, match="trained with an imperfect view"):
        load_policy("ppo@FemtoAged-v0", "Femto-v0")
    with pytest.raises(ValueError, match="needs action='share'"):
        load_policy("ppo", gymnasium.make("Femto-v0", action="price"))
    PPO("MlpPolicy", gymnasium.make("Femto-v0")).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=r"does not fit.*\(150,\).*10×4×25"):
        load_policy(tmp_path / "model.zip", "FemtoDense-v0")
    zipfile.ZipFile(tmp_path / "other.zip", "w").close()
    with pytest.raises(ValueError, match="not a saved Stable-Baselines3 model"):
        load_policy(tmp_path / "other.zip")
    np.savez(
        tmp_path / "new.npz", header=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8)
    )
    with pytest.raises(ValueError, match="has format 2"):
        load_policy(tmp_path / "new.npz")


def test_a_short_run_learns_and_compare_scores_it(femto):
    assert femto("train", *SMALL, "--steps", 8000, "--out", "run").returncode == 0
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
        "steps was 8000, and is now 9000"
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


def test_ctrl_c_waits_until_a_model_is_saved(tmp_path):
    class Interrupted:
        def save(self, file):
            signal.raise_signal(signal.SIGINT)
            file.write(b"whole")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            save_archive(Interrupted(), tmp_path / "model.zip")
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (tmp_path / "model.zip").read_bytes() == b"whole"


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_adapter_follows_stable_baselines3s_conventions(mode):
    adapted = baselines.SB3VecEnv(gymnasium.make_vec("Femto-v0", 3, rounds=1, autoreset_mode=mode))
    plain, actions = gymnasium.make_vec("Femto-v0", 3, rounds=1), np.zeros((3, 90), np.float32)
    adapted.seed(4)
    np.testing.assert_array_equal(adapted.reset(), plain.reset(seed=4)[0])
    first, rewards, done, infos = adapted.step(actions)
    last, expected, *_ = plain.step(actions)
    np.testing.assert_allclose(rewards, expected, rtol=1e-6)
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], last)
    np.testing.assert_array_equal(first, plain.step(actions)[0])
    assert done.all()
    assert [(info["revenue"], info["TimeLimit.truncated"]) for info in infos] == [
        (r, True) for r in expected
    ]
