"""From an action to a decision, and back."""

import warnings

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env

import baselines
from baselines import solve
from femto_env import FemtoEnv, FemtoVectorEnv, Powers, parts, play, prices_for
from femto_env.parts import Market, assigned, fit_to_caps
from tests.by_hand import is_equilibrium
from tests.gain_matrices import DOWNLINK, everyone, links
from tests.instances import ENCODINGS, IDS, OFFICE, OPTIMA, case, started, worths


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


@pytest.mark.parametrize("action", ENCODINGS)
def test_the_optimum_is_reachable(action):
    least = 0.999 if action == "price" else 0.9999
    envs = [started(env_id, action=action) for env_id in IDS[:3]]
    for name in OPTIMA:
        cells, users, subchannels = case(name).shape
        envs.append(
            started(cells=cells, users_per_cell=users, subchannels=subchannels, action=action)
        )
        envs[-1].reset(options={"instance": case(name)})
    for env in envs:
        for _ in range(10):
            best = baselines.solve(env.unwrapped.instance, "dual")
            encoded = env.unwrapped.encode(best.assignment, best.prices)
            assert encoded in env.action_space
            np.testing.assert_array_equal(env.unwrapped.decode(encoded)[0], best.assignment)
            observation, reward, *_ = env.step(encoded)
            assert observation in env.observation_space
            assert least * best.revenue <= reward <= best.upper_bound * (1 + 1e-8)


def test_shares_never_oversell_and_skip_absent_users():
    env = started("FemtoMixed-v0", users_per_cell=[1, 3, 0])
    for _ in range(30):
        action = env.action_space.sample()
        assignment, _ = env.unwrapped.decode(action)
        assert np.all(assignment[0] == 0)
        assert np.all(assignment[2] == -1)
        assert env.step(action)[4]["cost"] == 0


def test_actions_are_clipped_and_bad_ones_refused():
    env = started().unwrapped
    action = env.action_space.sample() * 3
    np.testing.assert_array_equal(env.decode(action), env.decode(action.clip(-1, 1)))
    before = env.instance
    for value in (np.nan, np.inf):
        with pytest.raises(ValueError, match=r"action must be finite, but action\[5\]"):
            env.step(np.where(np.arange(90) == 5, value, 0))
    with pytest.raises(ValueError, match=r"action must have shape \(90,\)"):
        env.step(np.zeros(3))
    with pytest.raises(ValueError, match="'assignment' and 'prices'"):
        started(action="physical").unwrapped.step(np.zeros(3))
    assert env.instance == before


@pytest.mark.parametrize("seed", range(5))
def test_a_share_action_gets_the_powers_that_it_asks_for(seed):
    env = FemtoEnv(OFFICE)
    env.reset(seed=seed)
    instance, action = env.instance, np.random.default_rng(seed).uniform(-1, 1, (6, 3, 10))
    wanted = parts.fit_to_caps(instance, ((action[:, 2] + 1) / 2) ** 2 * Market.of(instance).reach)
    decision = env.decode(action.ravel())
    outcome, (_, reward, *_, info) = play(instance, *decision), env.step(action.ravel())
    np.testing.assert_allclose(outcome.power, wanted, rtol=1e-4, atol=1e-7 * wanted.max())
    assert is_equilibrium(instance, *decision, outcome.power)
    assert reward == pytest.approx(assigned(worths(instance, wanted), decision[0]).sum(), rel=1e-6)
    assert (reward, info["converged"]) == (pytest.approx(outcome.value, rel=1e-12), True)
