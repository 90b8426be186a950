"""The libraries that people drive the environment with."""

import gymnasium
import minari
import numpy as np
import pytest
import torch
from torchrl.envs import GymEnv

import baselines
import femto_env
from tests.instances import ALL_IDS


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_torchrl_plays_the_same_rounds(env_id):
    env, plain = GymEnv(f"femto_env:{env_id}", rounds=3), gymnasium.make(env_id, rounds=3)
    env.set_seed(5)
    torch.manual_seed(0)
    rollout = env.rollout(10)
    # TorchRL resets once to seed, and again to start the rollout.
    plain.reset(seed=5), plain.reset()
    expected = [plain.step(action.numpy())[1] for action in rollout["action"]]
    np.testing.assert_allclose(rollout["next", "reward"].ravel(), expected, rtol=1e-5)
    assert len(expected) == 3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoSolar-v0"])
def test_minari_records_the_infos_and_makes_the_environment_again(tmp_path, monkeypatch, env_id):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = femto_env.load_scenario(env_id, rounds=3, users_per_cell=[1, 2, 3])
    env = baselines.OptimalityGap(gymnasium.make("Femto-v0", scenario=scenario))
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(3)]
    dataset = env.create_dataset("femto/test-v0")
    assert dataset[0].infos["revenue"].tolist() == [0, *rewards]
    assert dataset[0].infos["share"].shape == (4,)
    assert dataset.recover_environment().unwrapped.scenario == scenario


@pytest.mark.parametrize(
    "settings", [{}, {"over_cap": "penalty", "cell_interference": True}, {"harvest": 1e-6}]
)
def test_info_has_the_same_keys_types_and_shapes_through_resets(settings):
    for env in (
        gymnasium.wrappers.Autoreset(gymnasium.make("Femto-v0", rounds=2, **settings)),
        gymnasium.make_vec("Femto-v0", 2, rounds=2, **settings),
    ):
        for each in (env, baselines.OptimalityGap(env)):
            infos = [each.reset(seed=0)[1]]
            infos += [each.step(each.action_space.sample())[-1] for _ in range(4)]
            first, *others = ({k: (type(v), np.shape(v)) for k, v in i.items()} for i in infos)
            assert others == [first] * 4
            assert not np.any(infos[3]["cost"])
