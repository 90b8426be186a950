"""The cells as agents."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test

from femto_env import FemtoEnv, Instance, Powers, multi_agent
from femto_env._game.shares import best_user
from tests.instances import OFFICE, some_powers

LOUD = {"cell_interference": True, "macro_radius": 40, "macro_power": "-30 dBm"}
SCENARIOS = [
    ("Femto-v0", {}),
    ("FemtoMixed-v0", {**LOUD, "users_per_cell": [1, 3, 2]}),
    ("FemtoHidden-v0", LOUD),
    ("FemtoGuarded-v0", {}),
    ("FemtoSolar-v0", {}),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("env_id", "settings"), SCENARIOS)
def test_pettingzoos_own_tests_pass(env_id, settings):
    turns, cells = (
        lambda make=make: make(env_id, rounds=4, **settings)
        for make in (multi_agent.env, multi_agent.parallel_env)
    )
    api_test(turns(), 30)
    seed_test(turns, 30)
    parallel_api_test(cells(), 30)
    parallel_seed_test(cells, 30)
    assert turns().possible_agents == ["leader", *cells().possible_agents]


@pytest.mark.parametrize(("env_id", "settings"), SCENARIOS)
def test_at_the_equilibrium_the_leader_earns_what_the_id_pays(env_id, settings):
    turns, single = multi_agent.env(env_id, **settings), FemtoEnv(env_id, **settings)
    turns.reset(seed=3)
    observation, rng = single.reset(seed=3)[0], np.random.default_rng(0)
    for _ in range(5):
        np.testing.assert_allclose(turns.observe("leader"), observation, atol=1e-4)
        action = rng.uniform(-0.9, -0.7 if "Solar" in env_id else 0.1, single.action_space.shape)
        observation, reward, _, _, info = single.step(action)
        turns.step(action)
        for best in turns.unwrapped.equilibrium().values():
            turns.step(best)
        assert turns.rewards["leader"] == pytest.approx(reward)
        # Under outage, only the id waives the bill for a flooded subchannel.
        billed = (info["interference_use"] <= 1 + 1e-9) | (single.scenario.over_cap != "outage")
        utilities = turns.infos["leader"]["utilities"]
        assert utilities[:, billed] == pytest.approx(info["utilities"][:, billed])
        assert list(turns.rewards.values())[1:] == pytest.approx(utilities.sum(1))
        # A cell over its own cap is scaled down evenly, which under outage is not its best.
        if single.scenario.over_cap != "outage" or info["power_use"].max() < 1 - 1e-9:
            assert turns.infos["leader"]["nash_conv"] < 1e-12


def test_the_cells_alone_meet_the_given_leader():
    def dear(view):
        assignment, prices = best_user(view)
        return assignment, 2 * prices

    for given, leader in ((None, best_user), (dear, dear)):
        cells, single = (
            multi_agent.parallel_env(leader=given, **LOUD),
            FemtoEnv(action="physical", **LOUD),
        )
        cells.reset(seed=0), single.reset(seed=0)
        *_, infos = cells.step(cells.equilibrium())
        paid = single.step(single.encode(*leader(single.view)))[1]
        assert infos["cell_0"]["revenue"] == pytest.approx(paid)


def test_regret_is_what_a_grid_search_can_gain():
    cells = multi_agent.parallel_env("FemtoMixed-v0", subchannels=1, over_cap="penalty", **LOUD)

    def play(actions):
        cells.reset(seed=1)
        _, rewards, _, _, infos = cells.step(actions)
        return rewards, infos

    actions = {"cell_0": [0.9], "cell_1": [-0.8], "cell_2": [0.1]}
    rewards, infos = play(actions)
    for name in actions:
        best = max(play(actions | {name: [a]})[0][name] for a in np.linspace(-1, 1, 201))
        assert infos[name]["regret"] == pytest.approx(best - rewards[name], abs=2e-4)
    assert infos["cell_0"]["nash_conv"] == pytest.approx(sum(i["regret"] for i in infos.values()))
    assert play(actions | {"cell_0": [-1]})[0]["cell_2"] > rewards["cell_2"] + 1e-3


def player(env_id, discount=1.0, **settings):
    """The first round's equilibrium, and a function that plays that round."""

    def leader(view):
        assignment, prices = best_user(view)
        return assignment, discount * prices

    cells = multi_agent.parallel_env(env_id, leader, rounds=1, **settings)

    def play(actions):
        cells.reset(seed=0)
        _, rewards, _, _, infos = cells.step(actions)
        return rewards["cell_0"], infos["cell_0"]["regret"]

    cells.reset(seed=0)
    return cells.equilibrium(), play


def test_flooding_a_subchannel_does_not_cancel_the_bill():
    actions, play = player("FemtoGuarded-v0")
    (reward, regret), (flooding, lost) = play(actions), play(actions | {"cell_0": np.ones(10)})
    assert regret < 1e-12
    assert reward - flooding == pytest.approx(lost)
    assert lost > 0


@pytest.mark.parametrize(
    ("env_id", "discount", "settings"),
    [
        ("FemtoGuarded-v0", 0.8, {}),
        ("FemtoMixed-v0", 0.3, {**LOUD, "power_cap": "-30 dBm"}),
        ("FemtoSolar-v0", 0.3, {"busy_share": 1.0, "harvest": "-40 dBm"}),
    ],
)
def test_regret_under_outage_is_what_a_search_can_gain(env_id, discount, settings):
    actions, play = player(env_id, discount, subchannels=2, over_cap="outage", **settings)
    best, width = np.zeros(2), 1.0
    for _ in range(7):
        grid = (
            best + width * np.array([*itertools.product(np.linspace(-1, 1, 5), repeat=2)])
        ).clip(-1, 1)
        rewards = [play(actions | {"cell_0": action})[0] for action in grid]
        best, width = grid[np.argmax(rewards)], width / 2
    for action in (actions["cell_0"], [1.0, 1.0], [-0.9, 0.5]):
        reward, regret = play(actions | {"cell_0": action})
        assert max(rewards) - 1e-9 <= reward + regret <= max(rewards) + 1e-3


def test_under_rationing_regret_is_that_of_a_cell_that_gets_what_it_asks_for():
    (actions, rationed), (_, free) = (
        player("Femto-v0", 0.5, over_cap=rule) for rule in ("ration", "penalty")
    )
    greedy = actions | {"cell_0": np.ones(10)}
    assert rationed(actions)[1] < 1e-12
    assert rationed(greedy)[1] == pytest.approx(free(actions)[0] - free(greedy)[0])
    # The limit that the manual states: asking for more wins a larger ration.
    assert rationed(greedy)[0] > rationed(actions)[0]


def test_the_recipe_repeats_and_its_copies_differ():
    page = (Path(__file__).parents[2] / "docs/clients.md").read_text()
    code = re.search(r"## PettingZoo.*?```python\n(.*?)model.learn", page, re.DOTALL)[1]
    code, runs = code.replace("n_steps=128", "n_steps=12").replace("=256", "=144"), []
    for before in ("", "env.reset(seed=7)\n"):
        exec(code.replace("cells = ", before + "cells = ", 1), names := {})
        model = names["model"].learn(1)
        runs.append(model.policy.parameters_to_vector())
        assert len(np.unique(names["cells"].reset(), axis=0)) == 12
    np.testing.assert_array_equal(*runs)


def test_a_cell_sees_nothing_that_is_private_to_another():
    single = FemtoEnv("FemtoMixed-v0")
    single.reset(seed=0)
    decision, fields, seen = best_user(single.view), vars(single.instance), []
    for factor in (1.0, 3.0):
        scale = np.array([1, factor, factor])[:, None, None]
        changed = {name: fields[name] * scale for name in ("sinr_gain", "utility_gain")}
        cells = multi_agent.parallel_env(leader=lambda view: decision)
        seen.append(cells.reset(options={"instance": Instance(**fields | changed)})[0])
    assert [np.array_equal(seen[0][name], seen[1][name]) for name in seen[0]] == [
        True,
        False,
        False,
    ]


def test_a_bad_action_names_its_cell():
    cells = multi_agent.parallel_env()
    cells.reset(seed=0)
    with pytest.raises(ValueError, match="the action of cell_1 must be finite"):
        cells.step(cells.equilibrium() | {"cell_1": np.full(10, np.nan)})


def test_the_cells_as_agents_have_no_regret_at_the_equilibrium():
    env = multi_agent.parallel_env(OFFICE, rounds=1)
    env.reset(seed=0)
    infos = env.step(env.equilibrium())[-1]
    assert infos["cell_0"]["nash_conv"] == pytest.approx(0, abs=1e-6)


def test_cells_that_choose_their_own_powers_refuse_a_leader_who_names_them():
    with pytest.raises(ValueError, match="must announce prices"):
        multi_agent.env(action="power")
    env = multi_agent.parallel_env(leader=lambda view: Powers(*some_powers(view, 0)))
    with pytest.raises(ValueError, match="must announce prices"):
        env.reset(seed=0)
