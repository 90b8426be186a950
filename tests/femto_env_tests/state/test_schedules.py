"""Fairness and packets, against a ledger that follows each user and each packet by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import femto_env
from femto_env import Episode, FemtoEnv, FemtoVectorEnv, differentiable, play
from tests.ledgers import DEADLINE, FAIR, SMALL, by_hand, fairness_of, ledger, random_play

BOTH = pytest.mark.parametrize("env_id", [FAIR, DEADLINE])


@BOTH
@settings(max_examples=8)
@given(seed=st.integers(0, 999), action=st.sampled_from(["power", "share", "price"]))
def test_rewards_add_up_to_the_value_that_a_ledger_gives(env_id, seed, action):
    uncapped = {"sinr_cap": "none"} if action == "price" or seed % 2 else {}
    env = FemtoEnv(env_id, **SMALL | {"users_per_cell": [2, 0, 1]}, action=action, **uncapped)
    steps, users, power = random_play(env, seed)
    value = by_hand(env.episode, users, power)
    assert sum(step[1] for step in steps) == pytest.approx(value, rel=1e-6)
    assert play(env.episode, users, power=power).value == pytest.approx(value, rel=1e-9)
    assert [step[2] for step in steps] == [False] * 5 + [True]


def test_the_fair_value_has_its_closed_form_and_survives_a_starved_user():
    gains = np.array([3.0, 15.0])[None, :, None, None] * np.ones((4, 1, 1, 1))
    rounds = femto_env.InstanceBatch(
        sinr_gain=gains, cross_gain=np.ones((2, 1)), interference_cap=9, power_cap=1
    )
    episode, users = Episode(rounds, fairness=True), np.zeros((4, 2, 1), int)
    assert play(episode, users, power=np.ones((4, 2, 1))).value == pytest.approx(153**0.5 - 1)
    assert play(episode, users, power=np.tile([[1.0], [0]], (4, 1, 1))).value == pytest.approx(2)


@pytest.mark.parametrize("deadline", [1, 3, 9])
def test_the_view_and_the_info_follow_each_packet(deadline):
    env = FemtoEnv(DEADLINE, **SMALL, deadline=deadline, packet_size=4, packet_rate=1)
    steps, users, power = random_play(env, 0)
    _, delays, queues = ledger(env.episode, users, power, 4)
    counted = sum(step[-1]["packets_by_delay"] for step in steps)
    assert counted.tolist() == np.bincount(delays, minlength=deadline + 1)[1:].tolist()
    assert 0 < len(delays) < env.episode.arrivals.sum() / 4
    env.reset(seed=0)
    for now, step in enumerate(steps):
        np.testing.assert_allclose(env.view.queue, queues[now], atol=1e-5)
        assert step[-1]["arrived"] == pytest.approx(env.episode.arrivals[now])
        observation = env.step(env.encode(users[now], power=power[now]))[0]
        shown = 10.0 ** observation[-1 - env.view.queue.size : -1] - 1
        np.testing.assert_allclose(shown, env.view.queue.ravel(), atol=1e-4)
    lost = sum(step[-1]["delivered"] + step[-1]["dropped"] for step in steps)
    waiting = env.view.queue[..., :-1].sum(-1)
    np.testing.assert_allclose(lost + waiting, env.episode.arrivals.sum(0), atol=1e-4)


def test_arrivals_are_poisson_and_leave_the_channels_alone():
    envs = FemtoVectorEnv(300, DEADLINE, **SMALL, packet_rate=0.7)
    envs.reset(seed=0)
    packets = np.array([each.arrivals for each in envs.episodes]) / 60
    assert (packets.mean(), packets.var()) == pytest.approx((0.7, 0.7), rel=0.05)
    assert abs(np.corrcoef(packets[:, 1:].ravel(), packets[:, :-1].ravel())[0, 1]) < 0.03
    for other in (FemtoVectorEnv(300, name, **SMALL) for name in (FAIR, DEADLINE)):
        other.reset(seed=0)
        assert other.instances == envs.instances


def test_nothing_of_the_future_is_shown():
    env = FemtoEnv(DEADLINE, **SMALL)
    env.reset(seed=0)
    episode, later = env.episode, env.episode.arrivals + 60 * (np.arange(6) > 2)[:, None, None]
    seen = []
    for each in (episode, replace(episode, arrivals=later)):
        env.reset(options={"episode": each})
        seen.append([env.step(np.zeros(env.action_space.shape))[0] for _ in range(3)])
    assert [np.array_equal(*pair) for pair in zip(*seen, strict=True)] == [True, True, False]


@BOTH
@pytest.mark.parametrize("late", [0, 1])
def test_the_vector_environment_plays_the_same_game(env_id, late):
    envs, env = FemtoVectorEnv(3, env_id, **SMALL, report_delay=late), FemtoEnv(env_id, **SMALL)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (6, *envs.action_space.shape))
    episode = envs.episodes[2]
    rewards = [envs.step(action)[1][2] for action in actions]
    env = FemtoEnv(envs.scenario)
    env.reset(options={"episode": pickle.loads(pickle.dumps(episode))})
    assert [env.step(action[2])[1] for action in actions] == pytest.approx(rewards)


@BOTH
@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat", ".csv"])
@pytest.mark.parametrize("sizes", [{}, {"users_per_cell": 1, "subchannels": 1}])
def test_an_episode_is_saved_and_replayed(env_id, suffix, sizes, tmp_path):
    env, path = FemtoEnv(env_id, **SMALL | sizes), tmp_path / f"episode{suffix}"
    steps, *_ = random_play(env, 1)
    femto_env.save_episode(env.episode, path)
    loaded = femto_env.load_episode(path)
    assert loaded == env.episode and loaded.objective == env.scenario.objective
    again, *_ = random_play(env, 1, {"episode": loaded})
    assert [step[1] for step in again] == pytest.approx([step[1] for step in steps])
    with pytest.raises(ValueError, match="so this is an episode"):
        femto_env.load_trace(path)


def test_a_file_of_another_objective_may_still_have_a_deadline_of_its_own(tmp_path):
    fields = {"sinr_gain": np.ones((1, 1, 1)), "cross_gain": [[1]], "interference_cap": 1}
    np.savez(tmp_path / "a.npz", **fields, power_cap=1, deadline=-4)
    with pytest.warns(UserWarning, match="ignoring 'deadline'"):
        assert femto_env.load_instance(tmp_path / "a.npz").shape == (1, 1, 1)


@pytest.mark.parametrize("env_id", [FAIR, DEADLINE, "FemtoSolar-v0"])
def test_the_differentiable_game_has_the_value_and_its_gradient(env_id):
    packets = {"packet_size": 4, "packet_rate": 1} if env_id == DEADLINE else {}
    env = FemtoEnv(env_id, **SMALL, **packets, action="power")
    _, users, power = random_play(env, 2)
    episode, logs = env.episode, torch.zeros(power.shape, dtype=torch.float64, requires_grad=True)
    payoff = differentiable.play(episode, users, power=torch.tensor(power / 2) * logs.exp())
    assert payoff.value.item() == pytest.approx(play(episode, users, power=power / 2).value)
    payoff.value.backward()
    way = 1e-6 * np.random.default_rng(0).standard_normal(power.shape)
    up, down = (play(episode, users, power=power / 2 * np.exp(s * way)).value for s in (1, -1))
    assert (logs.grad.numpy() * way).sum() == pytest.approx((up - down) / 2, rel=1e-4)
    assert up != down


def test_a_user_of_a_trace_counts_from_its_first_channel():
    gains = np.full((4, 2, 1, 1), 3.0)
    gains[:2, 1] = 0
    rounds = femto_env.InstanceBatch(
        sinr_gain=gains, cross_gain=np.ones((2, 1)), interference_cap=9, power_cap=1
    )
    env = FemtoEnv(rounds, objective="fairness", rounds=4, trace_part="all", action="power")
    env.reset(options={"start": 0})
    rewards = [env.step(np.ones(2))[1] for _ in range(4)]
    assert rewards[:2] == pytest.approx([2, 2])
    assert sum(rewards) == pytest.approx(fairness_of(np.array([8, 4])))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"packet_size": 0}, "packet_size must be above 0"),
        ({"packet_rate": -1}, "packet_rate must be at least 0"),
        ({"packet_rate": "many"}, "packet_rate"),
        ({"deadline": 0}, "deadline must be"),
        ({"deadline": 2.5}, "deadline must be"),
        ({"objective": "fairness", "deadline": 5}, "deadline has no effect unless"),
        ({"harvest": "-25 dBm"}, "cannot be combined with stores"),
        ({"load_profile": [1, 2]}, "change only λ"),
        ({"over_cap": "outage"}, 'needs over_cap="ration"'),
        ({"neighbour_reports": False}, "needs neighbour_reports"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, words):
    with pytest.raises(ValueError, match=words):
        FemtoEnv(DEADLINE, **changes)


def test_bad_episodes_are_refused_by_name():
    env = FemtoEnv(DEADLINE, **SMALL)
    env.reset(seed=0)
    for changes, words in [
        ({"deadline": None}, "both arrivals and deadline"),
        ({"deadline": 0}, "deadline must be"),
        ({"arrivals": -env.episode.arrivals - 1}, "arrivals"),
        ({"fairness": True}, "two objectives"),
    ]:
        with pytest.raises(ValueError, match=words):
            replace(env.episode, **changes)
    with pytest.raises(ValueError, match="the episode has deadline=4"):
        env.reset(options={"episode": replace(env.episode, deadline=4)})
    with pytest.raises(ValueError, match="objective of a whole episode"):
        replace(env.instance, objective="fairness")


@BOTH
def test_the_picture_draws_each_users_bits(env_id):
    env = FemtoEnv(env_id, "rgb_array", **SMALL)
    random_play(env, 0)
    env.render()
    drawn = [axes.images[0].get_array() for axes in env._viewer._figure.axes if axes.images]
    assert drawn[0].shape == (6, 6) and drawn[0].any()
