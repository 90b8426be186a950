"""The Gymnasium environment: its steps, its copies and its rules for the caps."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker, env_util, vec_env

from femto_env import FemtoEnv, Instance, play
from tests.instances import ALL_IDS, ENCODINGS, IDS, STORE_IDS, case, started


@pytest.mark.filterwarnings(
    "error", "ignore::ResourceWarning", "ignore:.*FemtoUrban-v0 is out of date"
)
@pytest.mark.parametrize("env_id", ALL_IDS)
def test_both_checkers_pass_with_no_warning(env_id):
    check_env(gymnasium.make(env_id).unwrapped, skip_render_check=env_id != "Femto-v0")
    env_checker.check_env(gymnasium.make(env_id))


@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_gives_the_same_rounds_whatever_the_actions(env_id):
    first, second = started(env_id, rounds=3), started(env_id, rounds=3, action="price")
    for step in range(7):
        assert first.unwrapped.instance == second.unwrapped.instance
        for env in (first, second):
            _, _, terminated, truncated, _ = env.step(env.action_space.sample())
            assert (terminated, truncated) == (False, step % 3 == 2)
            if truncated:
                env.reset()
    assert started(env_id).unwrapped.instance == started(env_id, rounds=2).unwrapped.instance
    assert started(env_id).unwrapped.instance != started(env_id, seed=1).unwrapped.instance


@pytest.mark.parametrize("env_id", [*IDS, *STORE_IDS])
@pytest.mark.parametrize("action", ENCODINGS)
def test_a_step_is_the_game_of_the_decoded_action(env_id, action):
    env = started(env_id, action=action)
    for _ in range(3):
        instance, chosen = env.unwrapped.instance, env.action_space.sample()
        outcome = play(instance, *env.unwrapped.decode(chosen))
        observation, reward, _, _, info = env.step(chosen)
        assert observation in env.observation_space
        assert reward == info["revenue"] == outcome.revenue
        assert info["cost"] == outcome.cost
        np.testing.assert_array_equal(info["rates"], outcome.rates)
        np.testing.assert_array_equal(info["utilities"], outcome.utilities)
        np.testing.assert_allclose(info["power_use"] * instance.power_cap, outcome.power.sum(1))
        used = info["interference_use"] * instance.interference_cap
        np.testing.assert_allclose(used, outcome.interference)


def test_the_penalty_mode_delivers_the_demand_and_charges_for_it():
    env = started(action="physical", over_cap="penalty", penalty=2.0)
    instance, assignment, prices = (
        env.unwrapped.instance,
        np.zeros((3, 10), int),
        np.full((3, 10), 1e9),
    )
    demand = play(instance, assignment, prices).demand
    _, reward, _, _, info = env.step({"assignment": assignment, "prices": prices})
    over = np.maximum((demand * instance.cross_gain).sum(0) / instance.interference_cap - 1, 0)
    assert info["cost"] == pytest.approx(over.sum()) != 0
    assert info["revenue"] == pytest.approx((prices * instance.cross_gain * demand).sum())
    assert reward == pytest.approx(info["revenue"] - 2 * over.sum())


@pytest.mark.parametrize("env_id", ["Femto-v0", "FemtoHidden-v0", "FemtoUrban-v0"])
@pytest.mark.parametrize("over_cap", ["ration", "penalty"])
@pytest.mark.parametrize("price", [0, np.inf])
def test_extreme_prices_keep_everything_finite(env_id, over_cap, price):
    env = started(env_id, action="physical", over_cap=over_cap)
    for _ in range(2):
        action = {"assignment": np.zeros((3, 10), int), "prices": np.full((3, 10), price)}
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        assert all(np.isfinite(value).all() for value in (reward, *info.values()))


def test_a_given_instance_must_fit():
    env = started()
    with pytest.raises(ValueError, match="cells=4, users_per_cell=3, subchannels=6"):
        env.reset(options={"instance": case("ragged")})
    with pytest.raises(ValueError, match="did you mean 'instance'"):
        env.reset(options={"instanse": case("paper")})


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_copies_made_in_mid_episode_go_on_alike(env_id):
    env = started(env_id, rounds=4, render_mode="rgb_array")
    action = env.action_space.sample()
    env.step(action)
    if env_id == "Femto-v0":
        env.render()
    envs = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(2):
        assert len({each.step(action)[1] for each in envs}) == 1
        assert len({each.reset()[0].tobytes() for each in envs}) == 1


@pytest.mark.parametrize("mode", AutoresetMode)
def test_gymnasiums_own_vector_env_works_in_each_autoreset_mode(mode):
    envs = gymnasium.make_vec(
        "Femto-v0", 2, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, rounds=1
    )
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[3].all()
    if mode == AutoresetMode.DISABLED:
        envs.reset(options={"reset_mask": np.ones(2, bool)})
    assert envs.step(envs.action_space.sample())[1].any() == (mode != AutoresetMode.NEXT_STEP)


def test_spawned_processes_play_the_same_rounds():
    spawned = env_util.make_vec_env(
        "femto_env:Femto-v0",
        seed=3,
        vec_env_cls=vec_env.SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    try:
        spawned.reset()
        rewards = spawned.step(np.zeros((1, 90), np.float32))[1]
    finally:
        spawned.close()
    assert rewards[0] == pytest.approx(started(seed=3).step(np.zeros(90))[1])


@pytest.mark.parametrize("over_cap", ["ration", "penalty", "outage"])
def test_named_powers_meet_the_rule_for_the_caps(over_cap):
    env = FemtoEnv(action="power", over_cap=over_cap)
    env.reset(seed=0)
    _, _, _, _, info = env.step(np.ones(env.action_space.shape))
    assert info["cost"] > 0
    assert (info["interference_use"].max() > 1.001) == (over_cap != "ration")
    assert (info["value"] == 0) == (over_cap == "outage")


@pytest.mark.parametrize(
    ("over_cap", "outage", "revenue"),
    [
        ("outage", 1 / 3, 0.25),
        ("ration", 1 / 3, 0.25 + 0.25),
        ("penalty", 2 / 3, 0.375 + 0.75 + 0.75),
    ],
)
def test_outage_by_hand(over_cap, outage, revenue):
    """Demand is 1.5, 3 and 3 W. The cell's cap leaves 2/3 of it, which floods only the second."""
    caps = {"interference_cap": [1.2, 1, 5], "power_cap": 5}
    instance = Instance(
        sinr_gain=[[[0.4, 1, 1]]], cross_gain=[[1, 1, 1]], utility_gain=np.log(2), **caps
    )
    env = FemtoEnv(cells=1, users_per_cell=1, subchannels=3, action="physical", over_cap=over_cap)
    env.reset(options={"instance": instance})
    *_, info = env.step({"assignment": [[0, 0, 0]], "prices": [[0.25] * 3]})
    revenue += 0.5 * (over_cap != "penalty")
    assert [info["outage"], info["revenue"]] == pytest.approx([outage, revenue])
    assert (info["cost"] == info["outage"]) == (over_cap == "outage")
