"""Powers as a decision, and the way to them through prices."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import femto_env
from baselines import evaluate, load_policy, solve
from femto_env import FemtoEnv, Powers, differentiable, play, prices_for
from femto_env.parts import assigned, fit_to_caps
from tests.by_hand import sum_rate
from tests.gain_matrices import DOWNLINK, everyone, links
from tests.instances import (
    OFFICE,
    first_round,
    some_powers,
    wild_instances,
    with_neighbours,
    worths,
)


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
        ([[0], [-1]], [[1.0], [1.0]], "0 in a resource block with no buyer"),
    ],
)
def test_bad_powers_are_refused(game, users, power, cause):
    with pytest.raises(ValueError, match=cause):
        game(links(DOWNLINK), users, power=power)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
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


@given(wild_instances())
def test_the_prices_for_the_best_powers_earn_the_optimum(instance):
    best = solve(instance, "dual")
    prices = femto_env.prices_for(instance, best.assignment, best.power)
    outcome = play(instance, best.assignment, prices)
    assert outcome.feasible and outcome.value == pytest.approx(best.value, rel=1e-6)
    # Each RB has a user now, and those without power must buy none.
    users = best.assignment.clip(min=0)
    outcome = play(instance, users, femto_env.prices_for(instance, users, best.power))
    np.testing.assert_allclose(outcome.power, best.power, rtol=1e-4)


def test_powers_in_place_of_prices_draw_a_hint_and_bad_powers_an_error():
    def thinks_in_powers(view):
        best = solve(view, "dual")
        return best.assignment, best.power

    instance = first_round()
    with pytest.warns(UserWarning, match="look like powers.*Powers"):
        evaluate({"mine": thinks_in_powers}, episodes=1, rounds=1, reference="dual")
    with pytest.warns(UserWarning, match="look like powers"):
        play(instance, *thinks_in_powers(instance))
    with pytest.raises(
        ValueError, match=r"0 in a resource block with no buyer, but power\[0, 0\] is 1"
    ):
        femto_env.prices_for(instance, np.full((3, 10), -1), np.ones((3, 10)))
