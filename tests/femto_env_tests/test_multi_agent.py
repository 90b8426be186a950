"""The cells as agents."""

import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test

from femto_env import FemtoEnv, Instance, multi_agent
from femto_env._game.shares import best_user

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
        assert list(turns.rewards.values()) == pytest.approx([reward, *info["utilities"].sum(1)])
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
