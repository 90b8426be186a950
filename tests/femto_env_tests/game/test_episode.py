"""Playing an episode as a whole, and stores that cannot work."""

import numpy as np
import pytest

import femto_env
from femto_env import Episode, FemtoEnv, Scenario, Store, play
from tests.instances import BOTH, episode_of


def test_play_on_the_episode_earns_what_the_environment_pays():
    env, rng = FemtoEnv(**BOTH), np.random.default_rng(0)
    env.reset(seed=1)
    episode, decisions, rewards = env.episode, [], []
    for _ in range(12):
        action = rng.uniform(-1, -0.7, env.action_space.shape)
        decisions.append(env.decode(action))
        rewards.append(env.step(action)[1])
    assert env.episode == episode
    outcome = femto_env.play(episode, *map(np.array, zip(*decisions, strict=True)))
    assert outcome.revenue == pytest.approx(sum(rewards), rel=1e-12)
    assert outcome.power.shape == (12, 3, 10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scenario(harvest=1, over_cap="penalty"), "cannot be combined with harvest"),
        (lambda: Scenario(busy_share=0.9), "busy_spell must be at least 9"),
        (lambda: Scenario(load_profile=[[1, 2]]), "2 columns, but cells is 3"),
        (lambda: Scenario(harvest_profile=[1, -1]), r"harvest_profile\[1\] is -1"),
        (lambda: Store(1, 2, [[1]]), "start must be at most the capacity"),
        (lambda: Store(1, 0, [1]), "inflow must have shape"),
        (lambda: Store([1, 2], 0, [[1]]), "capacity must have shape"),
        (lambda: Store(1, 0, [[np.nan]]), "inflow must be finite"),
        (lambda: Episode(episode_of().rounds, episode_of().credit), "the inflow of energy"),
        (lambda: FemtoEnv(rounds=12).reset(options={"episode": episode_of()}), "stores are energy"),
    ],
)
def test_what_cannot_work_is_refused_by_name(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_an_episode_plays_powers_within_its_stores():
    env = FemtoEnv("FemtoSolar-v0", rounds=6, action="power", energy_capacity=2)
    env.reset(seed=0)
    decisions, rewards = [], []
    for _ in range(6):
        decisions.append(env.decode(action := np.ones(env.action_space.shape)))
        rewards.append(env.step(action)[1])
    users, power = (
        np.array([vars(d)[name] for d in decisions]) for name in ("assignment", "power")
    )
    assert play(env.episode, users, power=power).value == pytest.approx(sum(rewards))
