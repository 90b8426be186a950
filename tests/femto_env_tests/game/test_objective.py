"""The choice of objective, and the rewards that follow it."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import femto_env
from baselines import OptimalityGap, load_policy, solve
from femto_env import Episode, FemtoEnv, Instance, Scenario, play
from femto_env.parts import Games, Market, assigned
from tests.instances import RATES, first_round, weights


@pytest.mark.parametrize("objective", RATES)
@pytest.mark.parametrize("over_cap", ["ration", "outage"])
def test_the_reward_is_the_objective_and_revenue_stays_the_payments(objective, over_cap):
    settings = {"utility_spread": 3, "over_cap": over_cap}
    env, plain = (FemtoEnv("FemtoAged-v0", **settings, objective=o) for o in (objective, "revenue"))
    env = OptimalityGap(env)
    assert (env.reset(seed=0)[0] == plain.reset(seed=0)[0]).all()
    instance, action = env.unwrapped.instance, np.zeros(120)
    worth = assigned(weights(instance), env.unwrapped.decode(action)[0]) * np.log(2)
    _, reward, *_, info = env.step(action)
    counted = info["interference_use"] <= 1 + 1e-9
    assert counted.all() == (over_cap == "ration")
    assert reward == info["value"] == pytest.approx((worth * info["rates"] * counted).sum())
    assert info["revenue"] == plain.step(action)[1]
    assert info["share"] == pytest.approx(reward / solve(instance).value)


def test_released_tuples_unpack_as_they_did_and_keep_the_objective():
    instance = first_round(objective="welfare")
    games, market = Games.of(instance), Market.of(instance)
    outcome = play(instance, *load_policy("best-user")(instance))
    assert (len(games), len(market), len(outcome)) == (5, 4, 8)
    assert Instance(**games._replace(power_cap=1)._asdict()) == replace(instance, power_cap=1)
    assert (
        pickle.loads(pickle.dumps(instance)) == instance != replace(instance, objective="revenue")
    )
    assert pickle.loads(pickle.dumps(outcome)).value == outcome.value > outcome.revenue


def test_an_unknown_or_a_conflicting_objective_is_refused(tmp_path):
    instance, three = first_round(), "'revenue', 'welfare', 'sum-rate'"
    fields = {name: array.tolist() for name, array in vars(instance).items()}
    (tmp_path / "a.json").write_text(json.dumps(fields | {"objective": "wellfare"}))
    for ask in (
        lambda: Scenario(objective="wellfare"),
        lambda: replace(instance, objective=None),
        lambda: femto_env.load_instance(tmp_path / "a.json"),
    ):
        with pytest.raises(ValueError, match=three):
            ask()
    # Somebody's result under that name is no setting.
    (tmp_path / "a.json").write_text(json.dumps(fields | {"objective": 27.5}))
    with pytest.warns(UserWarning, match="ignoring 'objective'"):
        assert femto_env.load_instance(tmp_path / "a.json") == instance
    env = FemtoEnv(objective="welfare", rounds=1)
    for options in ({"instance": instance}, {"episode": Episode([instance])}):
        with pytest.raises(ValueError, match="have objective='revenue', but the environment has"):
            env.reset(options=options)
