"""The vector environment, against the single one and under Gymnasium's wrappers."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from femto_env import FemtoVectorEnv
from tests.instances import ALL_IDS, IDS


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("action", ["share", "price", "physical"])
def test_an_episode_and_an_action_earn_the_same_as_alone(env_id, action):
    settings, episodes = {"action": action, "rounds": 1}, []
    if action != "share":
        settings["sinr_cap"] = None
    envs, env = gymnasium.make_vec(env_id, 40, **settings), gymnasium.make(env_id, **settings)
    assert isinstance(envs, FemtoVectorEnv)
    for seed in range(4):
        env.reset(seed=seed)
        episodes.append(env.unwrapped.episode)
    envs.action_space.seed(0)
    envs.reset(options={"episode": episodes * 10})
    actions = envs.action_space.sample()
    observations, rewards, _, _, infos = envs.step(actions)
    assert observations in envs.observation_space
    for i, one in enumerate(list(gymnasium.vector.utils.iterate(envs.action_space, actions))[:4]):
        env.reset(seed=i)
        observation, reward, _, _, info = env.step(one)
        assert rewards[i] == pytest.approx(reward, rel=1e-10)
        np.testing.assert_allclose(observations[i], observation, atol=1e-5)
        for key, value in info.items():
            np.testing.assert_allclose(infos[key][i], value, rtol=1e-8, atol=1e-12)


def test_next_step_autoreset_spends_a_step():
    envs = gymnasium.make_vec("Femto-v0", 3, rounds=2)
    assert envs.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((3, 90))) for _ in range(4)]
    assert [step[3].all() for step in steps] == [False, True, False, False]
    assert [step[1].all() for step in steps] == [True, True, False, True]


def test_the_other_autoreset_modes_give_the_same_rounds():
    same, off = (
        FemtoVectorEnv(3, rounds=1, autoreset_mode=mode) for mode in ("SameStep", "Disabled")
    )
    same.reset(seed=0), off.reset(seed=0)
    first, _, _, _, info = same.step(np.zeros((3, 90)))
    last, rewards, *_ = off.step(np.zeros((3, 90)))
    np.testing.assert_array_equal(np.stack(info["final_obs"]), last)
    np.testing.assert_array_equal(info["final_info"]["revenue"], rewards)
    with pytest.raises(gymnasium.error.ResetNeeded):
        off.step(np.zeros((3, 90)))
    with pytest.raises(ValueError, match="end together"):
        off.reset(options={"reset_mask": np.array([True, False, True])})
    np.testing.assert_array_equal(off.reset(options={"reset_mask": np.ones(3, bool)})[0], first)


@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_vector_wrappers_work(env_id):
    envs = wrappers.RecordEpisodeStatistics(gymnasium.make_vec(env_id, 3, rounds=2))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(envs)))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(envs.action_space.shape, np.float32))[4] for _ in range(5)]
    for i in range(3):
        total = infos[3][i]["revenue"] + infos[4][i]["revenue"]
        assert infos[4][i]["episode"]["r"] == pytest.approx(total)
        assert infos[4][i]["episode"]["l"] == 2
