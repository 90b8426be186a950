"""The first release's names, rounds and files still work. That release wrote all of `STORED`."""

import inspect
import json
import pickle
import pkgutil
import shlex
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import baselines
import femto_env
from baselines._cli import app

STORED = Path(__file__).parent / "stored" / "release-1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
ROUNDS = dict(np.load(STORED / "rounds.npz"))


def test_every_public_name_takes_its_arguments_in_their_order():
    for name, arguments in EXPECTED["signatures"].items():
        found = pkgutil.resolve_name(name)
        if arguments is not None:
            now = inspect.signature(found).parameters
            assert set(arguments) <= set(now), name
            positional = [n for n, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            kept = [argument for argument in arguments if argument in positional]
            assert positional[: len(kept)] == kept, name


def test_every_command_keeps_its_flags():
    for name, flags in EXPECTED["flags"].items():
        options = get_command(app).commands[name].params
        assert set(flags) <= {flag for each in options for flag in each.opts + each.secondary_opts}


@pytest.mark.parametrize("case", ROUNDS)
def test_each_id_keeps_its_rewards_and_observations(case):
    env_id, action, kind = case.split()
    single = kind == "single"
    make = gymnasium.make if single else lambda i, **more: gymnasium.make_vec(i, 3, **more)
    env, rng = make(env_id, action=action), np.random.default_rng(0)
    env.reset(seed=7)
    for revenue, digest in ROUNDS[case]:
        drawn = rng.uniform(-1, 1, env.action_space.shape) * (0.3 if action == "price" else 1)
        observation, reward, _, truncated, _ = env.step(drawn)
        assert np.sum(reward) == pytest.approx(revenue, rel=1e-7)
        weights = np.cos(np.arange(observation.size))
        assert observation.ravel() @ weights == pytest.approx(digest, abs=1e-4)
        if single and truncated:
            env.reset()


@pytest.mark.parametrize("suffix", ["json", "npz", "mat", "csv"])
def test_instances_and_traces_open(suffix):
    envs = femto_env.FemtoVectorEnv(12, "FemtoMixed-v0", cells=2, subchannels=3)
    envs.reset(seed=0)
    trace = femto_env.load_trace(STORED / f"trace.{suffix}")
    assert femto_env.load_instance(STORED / f"instance.{suffix}") == trace[0]
    for name in trace.__dataclass_fields__:
        np.testing.assert_allclose(getattr(trace, name), getattr(envs.instances, name), rtol=1e-12)


def test_a_scenario_opens():
    stored = femto_env.load_scenario(STORED / "scenario.toml")
    assert stored == femto_env.load_scenario("FemtoUrban-v0")


def test_pickled_objects_open():
    instance, batch, traced, urban, solution, outcome = pickle.loads(
        (STORED / "objects.pickle").read_bytes()
    )
    assert batch == femto_env.load_trace(STORED / "trace.npz") == traced.trace.instances
    assert urban == femto_env.load_scenario("FemtoUrban-v0")
    replayed = femto_env.play(instance, solution.assignment, solution.prices)
    assert replayed.revenue == pytest.approx(outcome.revenue)


@pytest.mark.parametrize("name", EXPECTED["shares"])
def test_models_and_weights_keep_their_scores(name):
    policy = name if name == "ppo" else STORED / name
    small = {"cells": 2, "subchannels": 3, "rounds": 2}
    table = baselines.evaluate({name: policy}, "FemtoMixed-v0", 3, reference="dual", **small)
    assert table["share"][name] == pytest.approx(EXPECTED["shares"][name], abs=1e-5)


@pytest.mark.parametrize(
    ("folder", "record", "said"),
    [("training", "run.json", "Resuming after"), ("labels", "manifest.json", "Ran 0 of 1")],
)
def test_folders_resume(femto, folder, record, said):
    shutil.copytree(STORED / folder, folder)
    done = femto(*shlex.split(json.loads(Path(folder, record).read_text())["command"])[1:])
    assert done.returncode == 0, done.stderr
    assert said in done.stdout


def test_a_comparison_is_reported_again(femto):
    shutil.copytree(STORED / "compare", "compare")
    assert femto("report", "compare").returncode == 0
    columns = ["policy", "revenue", "optimum", "share", "worst_share", "violations", "fairness"]
    then, now = (pd.read_csv(at / "compare" / "summary.csv")[columns] for at in (STORED, Path()))
    pd.testing.assert_frame_equal(then, now)


def test_the_json_of_solve_and_bench_keeps_its_fields(femto):
    then = json.loads((STORED / "solve.json").read_text())
    now = json.loads(femto("solve", STORED / "instance.json", "--method", "dual", "--json").stdout)
    assert now.keys() >= then.keys()
    assert (now["format"], now["assignment"]) == (1, then["assignment"])
    assert now["revenue"] == pytest.approx(then["revenue"])

    then = json.loads((STORED / "bench.json").read_text())
    now = json.loads(femto("bench", "--only", "single", "--quick", "--json").stdout)
    assert now.keys() >= then.keys()
    assert now["ratios"][0].keys() >= then["ratios"][0].keys()
