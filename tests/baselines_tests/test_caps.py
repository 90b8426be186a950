"""The shipped weights, far from the caps and the aim that they were trained for."""

import warnings

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import baselines
from femto_env import FemtoVectorEnv, load_scenario
from tests.instances import ALL_IDS

CAPS = "interference_cap", "power_cap"


def played(name, scenario):
    """The first actions, the value of the episodes, the best known value, and any warnings."""
    envs = FemtoVectorEnv(3, scenario)
    with warnings.catch_warnings(record=True, action="always") as said:
        agent = baselines.load_policy(name, envs)
    observations, _ = envs.reset(seed=0)
    first, total = agent.predict(observations)[0], 0
    for _ in range(scenario.rounds):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards
    return first, total, envs.episodes, [str(each.message) for each in said]


def share(total, episodes):
    return np.mean(total / [each.value for each in baselines.solve_many(episodes, "best-known")])


@pytest.mark.parametrize("cap", CAPS)
@pytest.mark.parametrize("name", ["gradient", "ppo"])
def test_a_cap_that_cannot_bind_changes_no_decision_in_the_office(name, cap):
    office = load_scenario("FemtoOffice-v0", rounds=1)
    (near, *_), (far, total, episodes, _) = (
        played(name, office.replace(**{cap: getattr(office, cap) * factor}))
        for factor in (1e11, 1e19)
    )
    np.testing.assert_allclose(near, far, atol=5e-3)
    assert share(total, episodes) > 0.94


def test_the_office_weights_hold_up_with_no_cap_to_speak_of():
    _, total, episodes, said = played(
        "gradient", load_scenario("FemtoOffice-v0", rounds=1, interference_cap="60 dBm")
    )
    assert share(total, episodes) > 0.99 and not said


@pytest.mark.parametrize("name", ["gradient", "ppo"])
@pytest.mark.parametrize("env_id", ALL_IDS)
def test_over_twelve_decades_of_each_cap_a_shipped_policy_holds_up_or_warns(env_id, name):
    own = load_scenario(env_id)
    own = own.replace(rounds=6 if own.stores else 1)
    _, total, episodes, said = played(name, own)
    usual = share(total, episodes)
    assert not said
    for cap in CAPS:
        for factor in (1e-6, 1e6):
            _, total, episodes, said = played(
                name, own.replace(**{cap: getattr(own, cap) * factor})
            )
            assert any(cap in each for each in said) or share(total, episodes) > usual - 0.02


def test_the_shared_policy_takes_its_environments_objective_or_warns():
    envs = baselines.SB3VecEnv(gymnasium.make_vec("FemtoOffice-v0", 2, rounds=1))

    def model(**more):
        return PPO(baselines.SharedPolicy, envs, policy_kwargs={"shape": (6, 2, 10), **more})

    assert model().policy.network.design.objective == "welfare"
    with pytest.warns(UserWarning, match="by revenue, but the environment pays welfare"):
        wrong = model(objective="revenue")
    with pytest.warns(UserWarning, match="trained for revenue, and is scored on welfare"):
        baselines.evaluate({"p": wrong}, "FemtoOffice-v0", 1, rounds=1, reference="best-known")
