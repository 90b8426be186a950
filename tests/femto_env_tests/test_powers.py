"""Powers as a decision, and the way to them through prices."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from baselines import load_policy, solve
from femto_env import (
    FemtoEnv,
    FemtoVectorEnv,
    Instance,
    Powers,
    differentiable,
    multi_agent,
    play,
    prices_for,
)
from femto_env.parts import Market, assigned, fit_to_caps
from tests.by_hand import sum_rate
from tests.instances import first_round, wild_instances, with_neighbours, worths

OFFICE = "FemtoOffice-v0"
DOWNLINK = np.array([[1.0, 1], [2, 2]])


def links(gains, noise=0.01, cap=1.0):
    return Instance.from_gain_matrix(gains, rows="receivers", noise_power=noise, power_cap=cap)


def everyone(count):
    return np.zeros((count, 1), int)


def some_powers(instance, seed, most=1.5):
    rng, market = np.random.default_rng(seed), Market.of(instance)
    users = rng.integers(-1, instance.shape[-2], market.reach.shape)
    return users, most * market.reach * rng.random(users.shape) ** 3 * (users >= 0)


def test_two_users_of_one_station_get_their_true_rates():
    net, power = links(DOWNLINK), np.array([[0.9], [0.1]])
    assert play(net, everyone(2), power=power).value == pytest.approx(3.350, abs=5e-4)
    assert play(net, Powers(everyone(2), power)).value == pytest.approx(3.350, abs=5e-4)
    with pytest.warns(UserWarning, match="other powers.*femto_env.Powers"):
        prices_for(net, everyone(2), power)


@given(st.integers(0, 999), st.integers(1, 8))
def test_the_score_is_that_of_five_lines_of_numpy(seed, count):
    """Also with links that share a transmitter, or have no gain of their own."""
    rng = np.random.default_rng(seed)
    gains = rng.exponential(size=(count, count))[:, rng.integers(count, size=count)]
    gains *= rng.random(gains.shape) > 0.2
    power = rng.random(count) * (rng.random(count) > 0.3)
    outcome = play(links(gains), everyone(count), power=power[:, None])
    assert outcome.feasible
    assert outcome.value == pytest.approx(sum_rate(gains, power, 0.01), rel=1e-12)


@given(wild_instances(4, 3, 3), st.integers(0, 99), st.booleans())
def test_powers_are_rationed_and_earn_by_the_objectives_curve(instance, seed, interfering):
    heard = with_neighbours(instance, seed, strength=interfering)
    instance, (users, power) = heard if interfering else instance, some_powers(instance, seed)
    outcome, sent = play(instance, users, power=power), fit_to_caps(instance, power)
    np.testing.assert_allclose(outcome.power, sent, rtol=1e-8)
    assert outcome.feasible == np.allclose(sent, power, rtol=1e-9, atol=0)
    for aim, earned in ((instance.objective, outcome.value), ("revenue", outcome.revenue)):
        expected = assigned(worths(replace(heard, objective=aim), sent), users)[users >= 0].sum()
        assert earned == pytest.approx(expected, rel=1e-7, abs=1e-90)
    payoff = differentiable.play(instance, users, power=power)
    assert payoff.value.item() == pytest.approx(outcome.value, rel=1e-7, abs=1e-90)


def test_powers_are_never_taken_for_prices():
    net, decision = links(DOWNLINK), Powers(everyone(2), np.ones((2, 1)))
    with pytest.raises(TypeError, match="does not unpack"):
        play(net, *decision)
    assert pickle.loads(pickle.dumps(decision)).power.tolist() == [[1], [1]]
    for arguments, keywords in (([], {}), ([decision.power], {"power": decision.power})):
        with pytest.raises(TypeError, match="either prices or power="):
            play(net, everyone(2), *arguments, **keywords)


@pytest.mark.parametrize("game", [play, differentiable.play])
@pytest.mark.parametrize(
    ("users", "power", "cause"),
    [
        ([[0], [0]], [1.0, 1.0], "power must have shape"),
        ([[0], [0]], [[1.0], [-1.0]], "power must be finite and non-negative"),
        ([[0], [0]], [[1.0], [np.inf]], "power must be finite and non-negative"),
        ([[0], [0]], [[1.0], [np.nan]], r"power\[1, 0\] is NaN"),
        ([[0], [-1]], [[1.0], [1.0]], "0 in a slot with no buyer"),
    ],
)
def test_bad_powers_are_refused(game, users, power, cause):
    with pytest.raises(ValueError, match=cause):
        game(links(DOWNLINK), users, power=power)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_powers_a_hair_over_the_cap_are_fitted_and_played_through_prices(seed):
    gains, cap = np.random.default_rng(seed).exponential(size=(10, 10)), 10**-0.6
    net, power = links(gains, cap=cap), np.full((10, 1), 0.2512)
    outcome = play(net, everyone(10), prices_for(net, everyone(10), power))
    assert outcome.value == pytest.approx(sum_rate(gains, np.full(10, cap), 0.01), rel=1e-4)
    assert not outcome.feasible and outcome.power.max() <= cap * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_prices_for_warns_just_when_its_prices_play_something_else(seed):
    rng = np.random.default_rng(seed)
    net, power = links(rng.exponential(size=(4, 4))), rng.uniform(0, 1.3, (4, 1))
    with warnings.catch_warnings(record=True, action="always") as said:
        prices = prices_for(net, everyone(4), power)
    assert bool(said) != np.allclose(play(net, everyone(4), prices).power, power.clip(max=1), 1e-3)


def test_prices_in_single_precision_play_what_they_stand_for():
    env, policy = FemtoEnv(OFFICE, action="price"), load_policy("best-user")
    for seed in range(20):
        env.reset(seed=seed)
        instance, (users, prices) = env.instance, policy(env.view)
        exact = play(instance, users, prices).value
        assert play(instance, users, prices.astype("f")).value == pytest.approx(exact, rel=1e-4)
    env.reset(seed=42)
    best = solve(env.instance)
    assert env.step(env.encode(best.assignment, best.prices))[1] > 0.999 * best.value


@pytest.mark.parametrize("power", [1.0, 0.3, np.linspace(0, 1, 10), np.arange(10) % 2])
def test_powers_in_place_of_prices_draw_a_warning_at_a_noise_and_a_cap_of_one(power):
    net = links(np.random.default_rng(0).exponential(size=(10, 10)), noise=1)
    power = np.broadcast_to(power, 10)[:, None]
    with pytest.warns(UserWarning, match="look like powers.*Powers"):
        play(net, everyone(10), power)
    with warnings.catch_warnings(action="error"):
        play(net, everyone(10), prices_for(net, everyone(10), power))


@pytest.mark.parametrize(("users", "size"), [(1, 6), (2, 18), ([1, 1, 1], 6), ([1, 2, 1], 18)])
def test_the_power_action_has_score_rows_only_where_there_is_a_choice(users, size):
    env = FemtoEnv(OFFICE, cells=3, subchannels=2, users_per_cell=users, action="power")
    assert env.action_space.shape == (size,)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    decision = env.decode(np.zeros(size))
    np.testing.assert_allclose(decision.power, Market.of(env.view).reach / 4)
    assert play(env.instance, decision).value == env.step(np.zeros(size))[1]


@pytest.mark.parametrize("action", ["power", "share", "price", "physical"])
@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", OFFICE])
def test_every_action_encodes_powers(env_id, action):
    envs = FemtoVectorEnv(4, env_id, action=action)
    envs.reset(seed=0)
    rounds = envs.instances
    users = rounds.sinr_gain.argmax(2)
    power = fit_to_caps(rounds, Market.of(rounds).reach * (np.arange(10) % 3) / 2)
    expected = [play(*each, power=p).value for *each, p in zip(rounds, users, power, strict=True)]
    with warnings.catch_warnings(record=True, action="always") as said:
        rewards = envs.step(envs.encode(users, power=power))[1]
    # With every cell on, prices in single precision are too coarse for one of these offices.
    too_coarse = (env_id, action) == (OFFICE, "price")
    assert np.isclose(rewards, expected, rtol=1e-4).sum() == 4 - too_coarse
    assert bool(said) == too_coarse


def test_the_encoded_optimum_causes_no_outage():
    env = FemtoEnv("FemtoMixed-v0", action="power", over_cap="outage")
    env.reset(seed=0)
    for _ in range(10):
        best = solve(env.instance, "dual")
        reward = env.step(env.encode(best.assignment, power=best.power))[1]
        assert reward == pytest.approx(best.value, rel=1e-5)


def test_the_share_action_gets_its_powers_where_prices_cannot_fix_them():
    env = FemtoEnv([links(DOWNLINK)], trace_part="all")
    env.reset()
    assert env.step(env.encode(everyone(2), power=[[0.9], [0.1]]))[1] == pytest.approx(3.35, 1e-4)


@pytest.mark.parametrize("over_cap", ["ration", "penalty", "outage"])
def test_named_powers_meet_the_rule_for_the_caps(over_cap):
    env = FemtoEnv(action="power", over_cap=over_cap)
    env.reset(seed=0)
    _, _, _, _, info = env.step(np.ones(env.action_space.shape))
    assert info["cost"] > 0
    assert (info["interference_use"].max() > 1.001) == (over_cap != "ration")
    assert (info["value"] == 0) == (over_cap == "outage")


def test_the_market_price_of_named_powers_reveals_what_users_would_pay():
    env = FemtoEnv("FemtoHidden-v0", action="power", utility_drift=0)
    env.reset(seed=0)
    users = np.tile([0, 1], (3, 5))
    env.step(env.encode(users, power=Market.of(env.view).reach / 100))
    np.testing.assert_allclose(env.view.utility_gain, env.instance.utility_gain, rtol=1e-5)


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


@pytest.mark.parametrize("as_powers", [False, True])
def test_a_custom_action_can_think_in_powers(as_powers):
    class Levels:
        def space(self, shape):
            return spaces.Box(0, 1, (shape[0], shape[2]))

        def decode(self, action, view, market):
            users, power = np.zeros(action.shape, int), fit_to_caps(view, action * market.reach)
            return Powers(users, power) if as_powers else (users, prices_for(view, users, power))

        def encode(self, assignment, prices, view, market):
            raise NotImplementedError

    envs = FemtoVectorEnv(2, OFFICE, action=Levels())
    envs.reset(seed=0)
    rounds, users = envs.instances, np.zeros((6, 10))
    expected = [play(r, users, power=Market.of(r).reach).value for r in rounds]
    np.testing.assert_allclose(envs.step(np.ones((2, 6, 10)))[1], expected, rtol=1e-6)


def test_cells_that_choose_their_own_powers_refuse_a_leader_who_names_them():
    with pytest.raises(ValueError, match="must announce prices"):
        multi_agent.env(action="power")
    env = multi_agent.parallel_env(leader=lambda view: Powers(*some_powers(view, 0)))
    with pytest.raises(ValueError, match="must announce prices"):
        env.reset(seed=0)


@pytest.mark.parametrize("over_cap", ["ration", "penalty"])
def test_gradients_reach_the_powers_the_users_and_the_neighbours_gains(over_cap):
    instance = first_round(OFFICE, cells=3, subchannels=2)
    game, reach = differentiable.tensors(instance), torch.tensor(Market.of(instance).reach)
    np.testing.assert_array_equal(game.neighbour_gain, instance.neighbour_gain)

    def value(logs, scores, louder):
        scaled = game._replace(neighbour_gain=game.neighbour_gain * louder.exp())
        power = reach * logs.sigmoid()
        return differentiable.play(scaled, scores.softmax(1), power=power, over_cap=over_cap).value

    torch.manual_seed(0)
    inputs = [torch.randn(shape, dtype=float).requires_grad_() for shape in ((3, 2), (3, 2, 2), ())]
    assert torch.autograd.gradcheck(value, inputs)


def test_a_silent_link_has_the_gradient_of_its_first_watt():
    power = torch.zeros((2, 1), dtype=float, requires_grad=True)
    differentiable.play(links(DOWNLINK), everyone(2), power=power).value.backward()
    np.testing.assert_allclose(power.grad[:, 0], np.array([100, 200]) / np.log(2))
