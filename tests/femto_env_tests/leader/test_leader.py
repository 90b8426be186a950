"""What the leader is shown, and what never reaches it."""

import copy
import dataclasses
import pickle
from dataclasses import replace

import numpy as np
import pytest

from femto_env import Episode, FemtoEnv, FemtoVectorEnv
from femto_env._inner import simulator_of
from tests.instances import AGED_OFFICE, BOTH, episode_of, first_round


def assert_look_alike(first, second):
    """The truths differ, and nothing that the leader has does."""
    action = np.cos(np.arange(first.action_space.shape[0]))
    assert first.instance != second.instance
    assert first.view == second.view
    np.testing.assert_array_equal(first.decode(action), second.decode(action))
    np.testing.assert_array_equal(*(env._simulator.round.observation for env in (first, second)))


@pytest.mark.parametrize("env_id", ["FemtoAged-v0", "FemtoUrban-v0"])
def test_the_present_channel_does_not_reach_the_leader(env_id):
    env = FemtoEnv(env_id)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    twin._simulator.source._fading_rng = np.random.default_rng(1)
    for each in (env, twin):
        each.step(np.zeros(env.action_space.shape))
    assert_look_alike(env, twin)


def test_private_utility_reaches_the_leader_only_through_purchases():
    envs = [FemtoEnv("FemtoHidden-v0") for _ in range(2)]
    instance = first_round("FemtoMixed-v0")
    worth = instance.utility_gain * [[1], [2]]
    envs[0].reset(options={"instance": instance})
    envs[1].reset(options={"instance": dataclasses.replace(instance, utility_gain=worth)})
    assert_look_alike(*envs)
    for user in (0, 1):
        action = np.zeros((3, 4, 10))
        action[:, user] = 1
        for env in envs:
            env.step(action.ravel())
        if user == 0:
            assert_look_alike(*envs)
    assert envs[0].view != envs[1].view


@pytest.mark.parametrize("error", [0.0, 0.5])
def test_the_view_is_the_conditional_mean(error):
    envs = FemtoVectorEnv(4000, "FemtoAged-v0", path_loss_exponent=0, estimation_error=error)
    envs.reset(seed=0)
    truth, view = envs.instances.cross_gain.ravel(), envs.views.cross_gain.ravel()
    for bin_ in np.array_split(np.argsort(view), 5):
        assert truth[bin_].mean() == pytest.approx(view[bin_].mean(), rel=0.02)
    assert np.corrcoef(truth, view)[0, 1] == pytest.approx(0.81 / (1 + error), abs=0.01)


def test_the_leader_sees_the_round_of_report_delay_ago():
    env = FemtoEnv("FemtoAged-v0", path_loss_exponent=0, report_delay=2)
    env.reset(seed=0)
    old = env.instance.cross_gain
    for _ in range(2):
        env.step(np.zeros(120))
    np.testing.assert_allclose(env.view.cross_gain, 0.9**4 * old + 1 - 0.9**4)


def test_reports_change_what_the_leader_sees_and_not_the_channels():
    settings = {"cell_interference": True, "fading_correlation": 0.5}
    untold, told = FemtoEnv(**settings), FemtoEnv(**settings, neighbour_reports=True)
    seen = [env.reset(seed=0)[0] for env in (untold, told)]
    assert untold.instance.neighbour_gain is untold.view.neighbour_gain is None
    assert replace(told.instance, neighbour_gain=None) == untold.instance
    hidden = simulator_of(untold).round.truth._unreported_gain
    np.testing.assert_array_equal(told.view.neighbour_gain, hidden)
    np.testing.assert_array_equal(seen[1][: len(seen[0])], seen[0])
    assert len(seen[1]) == len(seen[0]) + hidden.size


def test_no_true_gain_between_cells_reaches_a_leader_with_late_reports():
    first = FemtoEnv(AGED_OFFICE)
    first.reset(seed=0)
    second, action = copy.deepcopy(first), np.zeros(first.action_space.shape)
    source = simulator_of(second).source
    for name, generator in vars(source).items():
        if isinstance(generator, np.random.Generator):
            setattr(source, name, np.random.default_rng(1))
    seen = [env.step(action)[0] for env in (first, second)]
    differs = first.instance.neighbour_gain != second.instance.neighbour_gain
    assert differs[~np.eye(6, dtype=bool)].all()
    assert np.array_equal(*seen) and first.view == second.view
    assert first.view.sample(5, 0) == second.view.sample(5, 0)
    assert np.array_equal(first.decode(action)[1], second.decode(action)[1])


@pytest.mark.filterwarnings("ignore:.*holds no reports")
@pytest.mark.parametrize("knowledge", [{}, {"report_delay": 1, "private_utility": True}])
def test_changing_the_future_alone_changes_nothing_that_the_leader_sees(knowledge):
    first, other = episode_of(0), episode_of(1)
    stores = {
        kind: replace(store, inflow=np.r_[store.inflow[:6], 3 * store.inflow[6:] + 1e-13])
        for kind, store in first.stores.items()
    }
    busy, seen = np.r_[first.busy[:6], other.busy[6:]], []
    second = Episode([*first.rounds[:6], *other.rounds[6:]], **stores, busy=busy)
    for episode in (replace(first), second):
        env = FemtoEnv(**BOTH | knowledge)
        observation, _ = env.reset(seed=0, options={"episode": episode})
        assert env.episode == episode
        seen.append([])
        for _ in range(7):
            seen[-1].append(pickle.dumps((observation, env.view)))
            observation, *_ = env.step(np.full(env.action_space.shape, -0.8))
    assert [a == b for a, b in zip(*seen, strict=True)] == [True] * 6 + [False]
