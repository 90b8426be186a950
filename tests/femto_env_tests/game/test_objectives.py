"""Objectives of the user's own: how they are checked, played and stored."""

import inspect
import math
import pickle
from dataclasses import dataclass, replace

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

import baselines
import femto_env
from femto_env import Episode, FemtoEnv, FemtoVectorEnv, differentiable, load_scenario, play
from femto_env._game.objectives import NAMED
from femto_env._inner import as_toml
from femto_env.multi_agent import team_env
from femto_env.objectives import EnergyEfficiency, MaxMin, MinRate, Objective, Usage, Utility
from tests.instances import rayleigh_links, some_powers
from tests.ledgers import FAIR, SMALL
from tests.own_objectives import UTILITIES, JainTimesRate, drawn, means, sigmoid

WEIGHTS = np.array([[1, 2], [3, 4], [5, 6]])
UNEVEN = SMALL | {"users_per_cell": [2, 1, 2]}
BY_HAND = {
    Utility(lambda r: WEIGHTS * sigmoid(r), 0.5): lambda r, p: (
        (WEIGHTS * (sigmoid(r) - sigmoid(0))).sum() - 0.5 * p.sum()
    ),
    JainTimesRate(): lambda r, p: r.sum() ** 3 / (5 * (r**2).sum()),
    MinRate(WEIGHTS / 2, 3): lambda r, p: (r + 3 * np.minimum(r, WEIGHTS / 2)).sum(),
    MaxMin(): lambda r, p: np.sort(r.ravel())[1],
    EnergyEfficiency("20 dBm", 4): lambda r, p: r.sum() / (4 * p.sum() + 3 * 0.1),
}
each_objective = pytest.mark.parametrize("objective", BY_HAND, ids=str)


@each_objective
@pytest.mark.parametrize(("env_id", "action"), [(FAIR, "power"), ("FemtoMixed-v0", "share")])
def test_rewards_add_up_to_the_value_by_hand(objective, env_id, action):
    env = FemtoEnv(env_id, objective=objective, action=action, **UNEVEN)
    env.reset(seed=0)
    env.action_space.seed(0)
    total, users, power = 0.0, [], []
    for left in range(6, 0, -1):
        assert env.view.rounds_left == left
        decision = env.decode(action := env.action_space.sample())
        users.append(decision.assignment)
        power.append(play(env.instance, decision).power)
        _, reward, terminated, _, _ = env.step(action)
        total += reward
    rates, watts = means(env.episode, users, power)
    assert terminated and total > 0
    assert total == pytest.approx(BY_HAND[objective](rates, watts))
    assert play(env.episode, users, power=power).value == pytest.approx(total)
    np.testing.assert_allclose(env.view.received, 6 * rates)
    np.testing.assert_allclose(env.view.energy_used, 6 * watts)


def test_the_observation_shows_the_totals_and_the_networks_are_those_of_fairness():
    env = FemtoEnv(FAIR, objective=UTILITIES["log"], **SMALL)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    assert env.episode.rounds == drawn(FAIR, "fairness", **SMALL).rounds
    shown = 10.0 ** env.step(np.ones(env.action_space.shape))[0][-20:-9]
    expected = 1 + env.view.received.ravel(), env.view.energy_used / env.view.power_cap, [6, 2]
    np.testing.assert_allclose(shown, np.concatenate(expected), rtol=1e-5)


@each_objective
def test_a_vector_and_a_team_pay_what_one_environment_does(objective):
    settings = UNEVEN | {"objective": objective}
    envs, env = FemtoVectorEnv(2, FAIR, **settings), FemtoEnv(FAIR, **settings)
    team = team_env(FAIR, **settings)
    envs.reset(seed=0)
    for each in (env, team):
        each.reset(options={"episode": envs.episodes[1]})
    for actions in np.random.default_rng(0).uniform(-1, 1, (6, *envs.action_space.shape)):
        reward = env.step(actions[1])[1]
        assert envs.step(actions)[1][1] == pytest.approx(reward)
        paid = team.step(dict(zip(team.agents, actions[1].reshape(3, -1), strict=True)))[1]
        assert paid["cell_0"] == pytest.approx(reward)


@each_objective
def test_the_differentiable_game_has_the_value_and_its_gradient(objective):
    episode = drawn(FAIR, objective, **UNEVEN | {"subchannels": 4, "rounds": 2})
    users, power = some_powers(episode.rounds, 1, most=0.3)
    users[...] = np.arange(4) % np.array([[2], [1], [2]])
    power += power.mean() / 100
    for game, at in ((episode, slice(None)), (episode.rounds[0], 0)):
        logs = torch.tensor(np.log(power[at]), requires_grad=True)
        value = differentiable.play(game, users[at], power=logs.exp(), objective=objective).value
        value.backward()
        move = np.random.default_rng(0).standard_normal(logs.shape) * 1e-5
        low, middle, high = (
            play(game, users[at], power=power[at] * np.exp(sign * move), objective=objective).value
            for sign in (-1, 0, 1)
        )
        assert value.item() == pytest.approx(middle) and high != low
        assert (logs.grad.numpy() * move).sum() == pytest.approx((high - low) / 2, rel=1e-3)


def test_each_matrix_of_a_stack_is_an_episode_of_one_round():
    stack, mine = rayleigh_links(10, 3), UTILITIES["log"]
    assert load_scenario(stack, objective=mine).rounds == 1
    assert femto_env.Scenario(trace=stack, objective=mine).rounds == 1
    assert load_scenario(stack, objective=mine, rounds=50).rounds == 50
    assert load_scenario(stack, objective="fairness").rounds == 50
    table = baselines.evaluate({"p": "full-power"}, stack, objective=mine, test_fraction=1)
    full = np.zeros((3, 1), int), np.ones((3, 1))
    values = [np.log1p(play(each, full[0], power=full[1]).rates).sum() for each in stack]
    assert table["value"].item() == pytest.approx(np.mean(values))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (np.log, r"is infinite at the rate 0, .* np.log1p or a small offset"),
        (lambda r: np.sqrt(7 - r) * 0, r"is NaN at the rate 7\.0"),
        (lambda r: -((r - 5) ** 2), r"falls at the rate 5\.\d+, for user 0 of cell 0"),
        (lambda r: r.sum(-1), r"must keep the shape \(400, 3, 2\) .* gave \(400, 3\)"),
        (lambda r: np.log1p(r.sum((-2, -1), keepdims=True) + 0 * r), "more than the user's own"),
        (lambda r: np.ones(5) * r, r"failed on an array of rates of shape \(400, 3, 2\)"),
        (math.log1p, "failed on an array .* TypeError"),
    ],
)
def test_a_bad_utility_is_refused_with_the_rate(function, message):
    with pytest.raises(ValueError, match=message):
        FemtoEnv(FAIR, objective=Utility(function), **SMALL)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda usage: usage.rates.sum(), r"must give a value of shape \(2, 3\)"),
        (lambda usage: usage.rates.sum((-2, -1)) / usage.rates.max(), "another value in a batch"),
        (lambda usage: np.log(usage.rates).sum((-2, -1)), r"is -inf .* np.log1p"),
    ],
)
def test_a_bad_objective_is_refused(value, message):
    mine = type("Mine", (Objective,), {"value": staticmethod(value)})()
    with pytest.raises(ValueError, match=message):
        FemtoEnv(FAIR, objective=mine, **SMALL)


def test_silence_earns_nothing_where_a_ratio_is_undefined():
    env = FemtoEnv(FAIR, objective=JainTimesRate(), **SMALL)
    env.reset(seed=0)
    assert env.step(-np.ones(env.action_space.shape))[1] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "min-rate"}, "needs its parameter rate; set objective.rate"),
        ({"objective": "min-rate", "objective.rat": 1}, "did you mean 'rate'"),
        ({"objective": "min-rate", "objective.rate": -1}, "rate must be at least 0"),
        ({"objective": MinRate([[1, 2]])}, r"rate must .* shape \(3, 2\)"),
        ({"objective": MinRate(1), "objective.penalty": "x"}, "penalty must be a number"),
        ({"objective": "max-min", "objective.rate": 1}, "has no parameter 'rate'"),
        ({"objective": {"name": "energy-efficiency", "circuit_power": 0}}, "circuit_power must"),
        ({"objective": EnergyEfficiency(1), "objective.inefficiency": 0.25}, "inefficiency must"),
        ({"objective": np.log1p}, r"pass femto_env.objectives.Utility\(function\)"),
        ({"objective": MaxMin}, r"pass an instance, as in MaxMin\(\)"),
        ({"objective": "mine.py:f"}, "only the command line loads one"),
        ({"objective": MaxMin(), "harvest": 1}, "cannot be combined with stores"),
        ({"objective": MaxMin(), "over_cap": "outage"}, 'needs over_cap="ration"'),
        ({"objective": MaxMin(), "cell_interference": True}, "needs neighbour_reports"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        load_scenario("Femto-v0", **settings)


def test_a_time_limit_cannot_cut_the_means_short():
    env = gymnasium.make(FAIR, objective=MaxMin(), max_episode_steps=2, **SMALL)
    with pytest.raises(ValueError, match=r"time limit cannot cut short .* set rounds=2"):
        baselines.evaluate({"p": "full-power"}, env, 1)


def test_a_dataclass_has_parameters_and_a_new_value_loses_the_bound():
    @dataclass
    class Tilted(Utility):
        tilt: float

        def value(self, usage):
            return usage.rates.sum((-2, -1)) - self.tilt * usage.rates.std((-2, -1))

    scenario = load_scenario(FAIR, objective=Tilted(1.0), **SMALL | {"objective.tilt": 2.0})
    assert scenario.objective.tilt == 2
    assert baselines.solve(drawn(scenario, scenario.objective, rounds=1)).upper_bound == math.inf


@each_objective
@pytest.mark.parametrize("suffix", ["json", "npz", "mat", "csv"])
def test_a_stored_episode_records_its_objective_and_no_code(objective, suffix, tmp_path):
    env = FemtoEnv(FAIR, objective=objective, **UNEVEN)
    env.reset(seed=0)
    femto_env.save_episode(env.episode, path := tmp_path / f"episode.{suffix}")
    stored = femto_env.load_episode(path)
    assert stored == env.episode != Episode(stored.rounds, objective=UTILITIES["log"])
    env.reset(options={"episode": stored})
    users, power = some_powers(stored.rounds, 0)
    expected = play(env.episode, users, power=power).value
    if objective.name in ("utility", "JainTimesRate"):
        for use in (lambda: play(stored, users, power=power), lambda: baselines.solve(stored)):
            with pytest.raises(ValueError, match="Pass it again, as objective=mine"):
                use()
        stored = replace(stored, objective=objective)
    assert play(stored, users, power=power).value == expected


@each_objective
def test_a_scenario_is_stored_as_toml_and_pickled_by_value(objective, tmp_path):
    scenario = load_scenario(FAIR, objective=objective, **UNEVEN)
    (path := tmp_path / "scenario.toml").write_text(as_toml(scenario), "utf-8")
    if objective.name in ("utility", "JainTimesRate"):
        with pytest.raises(ValueError, match=r"--set objective=mine\.py:name"):
            FemtoEnv(path)
        assert load_scenario(path, objective=objective) == scenario
    else:
        assert load_scenario(path) == scenario
    usage = Usage(WEIGHTS / 3, np.ones(3), WEIGHTS > 0)
    assert pickle.loads(pickle.dumps(scenario)).objective.value(usage) == objective.value(usage)


@pytest.mark.parametrize("kind", NAMED.values())
def test_a_built_in_objective_keeps_every_argument_for_its_files(kind):
    arguments = inspect.signature(kind).parameters
    needed = {name: 1.0 for name, each in arguments.items() if each.default is each.empty}
    assert list(kind(**needed)._parameters()) == list(arguments)
