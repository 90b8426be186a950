"""Any agent gets the score that a plain loop gives it, alone or in a batch."""

import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from baselines import evaluate, load_policy
from baselines._evaluation.reference_values import ReferenceValues
from femto_env import Powers
from tests import by_hand
from tests.agents import compared, lively, make, score

pytestmark = pytest.mark.filterwarnings("ignore:.*does not record its action encoding")


def test_a_recurrent_model_keeps_its_memory_through_an_episode(femto, empty_figures):
    model = lively(RecurrentPPO("MlpLstmPolicy", make(), seed=0))
    model.save("lstm.zip")
    expected = by_hand.model_share(make(), model)
    forgetful = by_hand.share(make(), lambda seen, _: model.predict(seen, deterministic=True)[0])
    assert abs(expected - forgetful) > 1e-3
    assert score(model) == pytest.approx(expected, rel=1e-5)
    assert compared(femto, "lstm.zip") == pytest.approx(expected, rel=1e-5)


def test_state_and_episode_start_reach_any_predict_that_takes_them():
    class Counting:
        def predict(self, observation, **given):
            calls.append((given["state"], given["episode_start"].tolist(), given["deterministic"]))
            return np.zeros(18), (given["state"] or 0) + 1

    calls = []
    score(Counting(), rounds=2)
    assert calls == [(None, [True], True), (1, [False], True)] * 3


def test_an_assumed_encoding_is_stated(tmp_path, recwarn):
    PPO("MlpPolicy", make()).save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="does not record .* action='share' is assumed"):
        score(tmp_path / "model.zip")
    score(tmp_path / "model.zip", action="share")
    score("ppo")
    assert not recwarn.list


@pytest.mark.parametrize("env_id", ["FemtoMixed-v0", "FemtoHidden-v0", "FemtoUrban-v0"])
def test_a_batch_of_episodes_scores_as_they_do_one_by_one(env_id):
    class Singly:
        def predict(self, observation):
            assert observation.ndim == 1
            return agent.predict(observation)

    agent = load_policy("ppo", env_id)
    table = evaluate({"all": agent, "each": Singly()}, env_id, 60, rounds=3, reference="dual")
    together, singly = (
        table.drop(columns=["decision_seconds", "reference", "objective"]).loc[n]
        for n in ("all", "each")
    )
    assert together.tolist() == pytest.approx(singly.tolist(), rel=1e-4)


def test_the_time_of_a_batched_policy_is_that_of_a_single_decision(monkeypatch):
    class Slow:
        takes_batches = True

        def predict(self, observation):
            clock[0] += 1.0 if observation.ndim == 1 else 7.0
            return np.zeros((*observation.shape[:-1], 90))

    clock = [0.0]
    monkeypatch.setattr("baselines._support.progress.time.perf_counter", lambda: clock[0])
    table = evaluate({"p": Slow()}, episodes=40, rounds=2, reference="dual")
    assert table.loc["p", "decision_seconds"] == 1


def scale_the_reference(monkeypatch, factor):
    """The solvers' own checks pass, and then the optimum and the best value are multiplied."""
    true = ReferenceValues.of

    def scaled(solutions, method):
        optimum, best, gap = true(solutions, method)
        return ReferenceValues(factor * optimum, factor * best, gap)

    monkeypatch.setattr(ReferenceValues, "of", scaled)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("Femto-v0", {"over_cap": "outage"}),
        ("FemtoOffice-v0", {}),
        ("FemtoBudget-v0", {}),
        ("FemtoFair-v0", {}),
    ],
)
def test_a_policy_that_passes_a_proven_bound_is_an_error(monkeypatch, env_id, settings):
    def share():
        small = {"cells": 2, "subchannels": 2, "rounds": 3, "cache": False} | settings
        return evaluate({"p": modest}, env_id, 1, reference="dual", **small)["share"]["p"]

    def modest(view):
        power = np.minimum(view.interference_cap / view.cross_gain, view.power_cap[:, None]) / 3
        return Powers(view.sinr_gain.argmax(1), power)

    scale_the_reference(monkeypatch, 0.999 * share())
    with pytest.raises(RuntimeError, match="so the bound is wrong"):
        share()


def test_a_policy_may_pass_the_best_known_value_or_a_round_of_a_coupled_episode(monkeypatch):
    def spendthrift(view):
        return Powers(view.sinr_gain.argmax(1), np.full((2, 2), 1e3))

    small = {"cells": 2, "subchannels": 2, "rounds": 6}
    # It spends at once what the optimum saves, and so earns more in some rounds.
    table = evaluate({"p": spendthrift}, "FemtoBudget-v0", 3, reference="dual", **small)
    assert table["share"]["p"] < 1
    scale_the_reference(monkeypatch, 0.01)
    table = evaluate({"p": spendthrift}, "FemtoOffice-v0", 1, reference="best-known", **small)
    assert table["share"]["p"] > 1
