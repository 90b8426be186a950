"""Models that were trained on normalised observations."""

from functools import partial

import gymnasium
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import baselines
from baselines._catalogue.normalisation import raw_for_leader, saw_normalised
from femto_env import load_scenario
from tests import by_hand
from tests.agents import WORDS, compared, lively, make, make_vec, score

pytestmark = pytest.mark.filterwarnings("ignore:.*does not record its action encoding")


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_normalised_model_gets_its_statistics_or_a_refusal(femto, algorithm, empty_figures):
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


@pytest.mark.parametrize("env_id", ["Femto-v0", "FemtoMixed-v0", "FemtoAged-v0", "FemtoUrban-v0"])
@pytest.mark.parametrize("steps", [50, 171])
def test_an_off_policy_model_is_refused_only_if_it_saw_normalised_observations(env_id, steps):
    for normalised in (False, True):
        envs = DummyVecEnv([lambda: gymnasium.make(env_id)])
        envs = VecNormalize(envs) if normalised else envs
        model = SAC("MlpPolicy", envs, buffer_size=200, learning_starts=1000, seed=0).learn(steps)
        assert saw_normalised(model, partial(raw_for_leader, load_scenario(env_id))) is normalised
