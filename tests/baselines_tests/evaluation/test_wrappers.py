"""Agents play through their wrappers, or are refused."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack

import baselines
from tests import by_hand
from tests.agents import lively, make, make_vec, score

pytestmark = pytest.mark.filterwarnings("ignore:.*does not record its action encoding")
WIDE = Box(-np.inf, np.inf, (30,), np.float32)


class Linear:
    """Any change to its observations changes its actions."""

    def __init__(self, inputs=30):
        self.weights = np.random.default_rng(0).normal(size=(18, inputs)) / inputs**0.5

    def predict(self, observation):
        return np.tanh(self.weights @ np.ravel(observation)).astype(np.float32), None

    def __call__(self, observation, first):
        return self.predict(observation)[0]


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
