"""Any agent gets the score that a plain loop gives it, or a refusal."""

import pickle
import sys
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium import wrappers
from gymnasium.spaces import Box
from sb3_contrib import TQC, TRPO, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import baselines
from baselines import evaluate, load_policy
from baselines._evaluation.normalisation import saw_normalised
from femto_env import load_scenario
from tests import by_hand
from tests.by_hand import QUICK

pytestmark = pytest.mark.filterwarnings("ignore:.*does not record its action encoding")

SMALL = {"cells": 2, "subchannels": 3, "rounds": 4}
WORDS = [word for name, value in SMALL.items() for word in ("--set", f"{name}={value}")]
WORDS += ["--env", "FemtoMixed-v0", "--no-defaults", "--episodes", 3, "--reference", "dual"]
WIDE = Box(-np.inf, np.inf, (30,), np.float32)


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


class Linear:
    """Any change to its observations changes its actions."""

    def __init__(self, inputs=30):
        self.weights = np.random.default_rng(0).normal(size=(18, inputs)) / inputs**0.5

    def predict(self, observation):
        return np.tanh(self.weights @ np.ravel(observation)).astype(np.float32), None

    def __call__(self, observation, first):
        return self.predict(observation)[0]


def test_a_recurrent_model_keeps_its_memory_through_an_episode(femto):
    model = lively(RecurrentPPO("MlpLstmPolicy", make(), seed=0))
    model.save("lstm.zip")
    expected = by_hand.model_share(make(), model)
    forgetful = by_hand.share(make(), lambda seen, _: model.predict(seen, deterministic=True)[0])
    assert abs(expected - forgetful) > 1e-3
    assert score(model) == pytest.approx(expected, rel=1e-5)
    assert compared(femto, "lstm.zip") == pytest.approx(expected, rel=1e-5)


def test_state_and_episode_start_reach_any_predict_that_takes_them():
    class Counting:
        def predict(self, observation, **given):
            calls.append((given["state"], given["episode_start"].tolist(), given["deterministic"]))
            return np.zeros(18), (given["state"] or 0) + 1

    calls = []
    score(Counting(), rounds=2)
    assert calls == [(None, [True], True), (1, [False], True)] * 3


@pytest.mark.parametrize(
    ("wrap", "inputs"),
    [
        (lambda env: wrappers.TransformObservation(env, lambda seen: 3 * seen + 1, WIDE), 30),
        (lambda env: wrappers.RescaleAction(env, np.float32(-2), np.float32(1)), 30),
        (lambda env: wrappers.FrameStackObservation(env, 3), 90),
        (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 4)), 31),
        (lambda env: wrappers.DelayObservation(wrappers.TransformReward(env, np.negative), 1), 30),
    ],
)
def test_an_agent_plays_through_the_wrappers_and_earns_the_true_revenue(wrap, inputs):
    agent = Linear(inputs)
    expected = by_hand.share(wrap(make()), agent)
    sync = gymnasium.vector.SyncVectorEnv([lambda: wrap(make())] * 2)
    for env in (wrap(make()), wrappers.Autoreset(wrappers.NormalizeReward(wrap(make()))), sync):
        assert score(agent, env) == pytest.approx(expected, rel=1e-9)


def test_running_statistics_are_frozen_and_the_environment_is_left_as_it_was():
    env, agent = wrappers.NormalizeObservation(make()), Linear()
    by_hand.share(env, agent, seeds=range(5))
    env.reset(seed=7)
    before = pickle.dumps((env.obs_rms, env.unwrapped.instance, env.np_random))
    scored = score(agent, env)
    assert pickle.dumps((env.obs_rms, env.unwrapped.instance, env.np_random)) == before
    assert env.update_running_mean
    env.update_running_mean = False
    assert scored == pytest.approx(by_hand.share(env, agent), rel=1e-9)


def test_vector_wrappers_are_played_too():
    envs = wrappers.vector.NormalizeObservation(baselines.OptimalityGap(make_vec()))
    envs.reset(seed=0)
    mean, deviation = envs.obs_rms.mean, np.sqrt(envs.obs_rms.var + 1e-8)
    expected = by_hand.share(make(), lambda seen, _: Linear()((seen - mean) / deviation, _))
    assert score(Linear(), envs) == pytest.approx(expected, rel=1e-5)


def test_wrappers_that_consult_the_environment_or_draw_noise_meet_the_same_rounds():
    def spy(observation):
        seen.append(inner.unwrapped.instance)
        return observation + inner.np_random.normal(size=30)

    inner, seen, plain = make(rounds=200), [], make(rounds=200)
    score(Linear(), wrappers.TransformObservation(inner, spy, WIDE))
    plain.reset(seed=by_hand.SEEDS[0])
    for instance in seen[:200]:
        assert instance == plain.unwrapped.instance
        plain.step(np.zeros(18))


def test_policies_that_are_defined_on_the_bare_game_skip_the_wrappers():
    env = wrappers.FrameStackObservation(make(), 2)
    for name in ("ppo", "constant", "best-user"):
        assert score(name, env) == score(name)


def test_wrappers_that_cannot_be_played_are_refused():
    class Impatient(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, *_, info = super().step(action)
            return observation, reward, True, False, info

    with pytest.raises(RuntimeError, match="ended the episode early; score with rounds=1"):
        score(Linear(), Impatient(make()))
    with pytest.raises(ValueError, match="built for a network with other spaces"):
        score(Linear(), wrappers.ClipAction(make()), cells=5)
    remote = gymnasium.vector.AsyncVectorEnv([lambda: wrappers.ClipAction(make())])
    with pytest.raises(ValueError, match="cannot play through ClipAction in other processes"):
        score(Linear(), remote)
    remote.close()
    rescaled = PPO("MlpPolicy", wrappers.RescaleAction(make(), np.float32(0), np.float32(1)))
    rescaled.env = None
    with pytest.raises(ValueError, match=r"trained with the action_space Box\(0.0, 1.0"):
        score(rescaled)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_normalised_model_gets_its_statistics_or_a_refusal(femto, algorithm):
    envs = VecNormalize(baselines.SB3VecEnv(make_vec()))
    settings = {"n_steps": 8, "batch_size": 16} if algorithm is PPO else {"buffer_size": 99}
    model = algorithm("MlpPolicy", envs, seed=0, **settings).learn(16)
    model = lively(model) if algorithm is PPO else model
    model.save("model.zip")
    envs.save("statistics.pkl")
    expected = by_hand.model_share(make(), model, envs.normalize_obs)
    raw = by_hand.model_share(make(), model)
    assert abs(expected - raw) > 1e-3

    assert score(model) == pytest.approx(expected, rel=1e-5)
    assert envs.training
    assert score("model.zip", envs) == pytest.approx(expected, rel=1e-5)
    assert compared(femto, "model.zip+statistics.pkl") == pytest.approx(expected, rel=1e-5)
    assert score("model.zip+raw") == pytest.approx(raw, rel=1e-5)
    assert (
        "as in model.zip+statistics.pkl" in femto("compare", *WORDS, "--policy", "model.zip").stderr
    )
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        score(algorithm.load("model.zip"))


def test_a_live_model_brings_its_own_wrappers_and_encoding():
    def stacked(observation, first):
        frames[:] = [0 * observation, observation] if first else [frames[1], observation]
        return model.predict(np.concatenate(frames), deterministic=True)[0]

    def halved(env):
        return wrappers.TransformObservation(env, lambda seen: seen / 2, WIDE)

    envs = make_vec_env(lambda: make(action="price"), 2, wrapper_class=halved)
    model, frames = lively(PPO("MlpPolicy", VecFrameStack(envs, 2), seed=0)), []
    expected = by_hand.share(halved(make(action="price")), stacked)
    assert score(model) == pytest.approx(expected, rel=1e-5)


def test_an_assumed_encoding_is_stated(tmp_path, recwarn):
    PPO("MlpPolicy", make()).save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="does not record .* action='share' is assumed"):
        score(tmp_path / "model.zip")
    score(tmp_path / "model.zip", action="share")
    score("ppo")
    assert not recwarn.list


@pytest.mark.parametrize("algorithm", [TQC, TRPO])
def test_other_algorithms_load_as_what_they_are(tmp_path, algorithm):
    algorithm("MlpPolicy", make()).save(tmp_path / "model.zip")
    assert type(load_policy(tmp_path / "model.zip", make())) is algorithm


def test_an_archive_that_cannot_be_loaded_names_the_cause(femto, monkeypatch):
    Path("gone.py").write_text(
        "from stable_baselines3.common.policies import ActorCriticPolicy as A\nclass Mine(A): pass"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    PPO(__import__("gone").Mine, make()).save("custom.zip")
    Path("gone.py").unlink()
    del sys.modules["gone"]
    Path("cut.zip").write_bytes(Path("custom.zip").read_bytes()[:999])
    zipfile.ZipFile("empty.zip", "w").close()
    PPO("MlpPolicy", make()).save("fine.zip")
    Path("list.pkl").write_bytes(pickle.dumps([]))
    for name, cause in {
        "custom.zip": "No module named 'gone'",
        "cut.zip": "damaged",
        "empty.zip": "no readable entry 'data'",
        "fine.zip+nowhere.pkl": "nowhere.pkl: No such file",
        "fine.zip+list.pkl": "not from VecNormalize.save",
    }.items():
        assert cause in femto("compare", *WORDS, "--policy", name).stderr


STATEFUL = """
import numpy as np
import baselines, tiring_helper
{}
best, rng, calls = baselines.load_policy("best-user"), np.random.default_rng(0), 0

def policy(view):
    global calls
    calls += 1
    assert calls == tiring_helper.count() <= 4
    assignment, prices = best(view)
    {}
    return assignment, prices * (calls + rng.random() + np.random.rand())
"""


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("tiring:policy", ("", "")),
        ("tiring.py:policy", ("import threading; lock = threading.Lock()", "lock.locked()")),
    ],
)
def test_a_stateful_policy_scores_the_same_on_any_number_of_workers(
    femto, name, lines, empty_figures
):
    sys.modules.pop("tiring_helper", None)
    Path("tiring.py").write_text(STATEFUL.format(*lines))
    Path("tiring_helper.py").write_text(
        "seen = []\ndef count(): return seen.append(0) or len(seen)"
    )
    femto("sweep", *WORDS, "--policy", name, "--workers", 2, "--out", "two")
    assert compared(femto, name) == pytest.approx(pd.read_csv("two/summary.csv")["share"][0])


@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoHidden-v0", "FemtoUrban-v0"])
def test_a_batch_of_episodes_scores_as_they_do_one_by_one(env_id):
    class Singly:
        def predict(self, observation):
            assert observation.ndim == 1
            return agent.predict(observation)

    agent = load_policy("ppo", env_id)
    table = evaluate({"all": agent, "each": Singly()}, env_id, 60, rounds=3, reference="dual")
    together, singly = (
        table.drop(columns=["decision_seconds", "reference", "objective"]).loc[n]
        for n in ("all", "each")
    )
    assert together.tolist() == pytest.approx(singly.tolist(), rel=1e-4)


def test_the_time_of_a_batched_policy_is_that_of_a_single_decision(monkeypatch):
    class Slow:
        takes_batches = True

        def predict(self, observation):
            clock[0] += 1.0 if observation.ndim == 1 else 7.0
            return np.zeros((*observation.shape[:-1], 90))

    clock = [0.0]
    monkeypatch.setattr("baselines._support.progress.time.perf_counter", lambda: clock[0])
    table = evaluate({"p": Slow()}, episodes=40, rounds=2, reference="dual")
    assert table.loc["p", "decision_seconds"] == 1


@pytest.mark.parametrize("env_id", ["Femto-v0", "FemtoMixed-v0", "FemtoAged-v0", "FemtoUrban-v0"])
@pytest.mark.parametrize("steps", [50, 171])
def test_an_off_policy_model_is_refused_only_if_it_saw_normalised_observations(env_id, steps):
    for normalised in (False, True):
        envs = DummyVecEnv([lambda: gymnasium.make(env_id)])
        envs = VecNormalize(envs) if normalised else envs
        model = SAC("MlpPolicy", envs, buffer_size=200, learning_starts=1000, seed=0).learn(steps)
        assert saw_normalised(model, load_scenario(env_id)) is normalised
