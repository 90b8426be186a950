"""Bursty demand and harvest, drawn or replayed from a profile."""

import numpy as np
import pytest

from baselines._evaluation.seeds import for_purpose
from femto_env import FemtoEnv, FemtoVectorEnv, Scenario
from tests.instances import episode_of


def test_demand_and_harvest_follow_their_chains():
    envs = FemtoVectorEnv(2000, "FemtoSolar-v0", utility_spread=1, subchannels=1)
    envs.reset(seed=0)
    worth = np.array([episode.rounds.utility_gain for episode in envs.episodes])
    inflow = np.array([episode.energy.inflow for episode in envs.episodes])
    assert set(np.unique(worth)) == {0.1, 1.0}
    assert np.unique(inflow) == pytest.approx([0, 10**-5.5 / 0.4])
    for on, share, spell in ((worth == 1, 0.25, 5), (inflow > 0, 0.4, 10)):
        assert [on[:, 0].mean(), on.mean()] == pytest.approx([share] * 2, abs=0.015)
        assert 1 / (1 - on[:, 1:][on[:, :-1]].mean()) == pytest.approx(spell, rel=0.03)


def test_measured_profiles_are_replayed_and_survive_a_scenario_file(femto, tmp_path):
    (tmp_path / "day.csv").write_text("hour;Harvest (mW);load\n0;0;10\n1;0,5;40\n2;1,5;20\n")
    settings = "--set", "harvest_profile=day.csv", "--set", "load_profile=day.csv"
    (tmp_path / "s.toml").write_text(femto("scenario", "Femto-v0", *settings).stdout)
    env = FemtoEnv(tmp_path / "s.toml", rounds=3)
    env.reset(seed=0)
    inflow, worth = env.episode.energy.inflow[:, 0], env.episode.rounds.utility_gain[:, 0, 0, 0]
    assert sorted(inflow) == pytest.approx([0, 5e-4, 1.5e-3])
    assert sorted(worth) == pytest.approx([0.325, 0.55, 1])
    assert env.episode.energy.capacity == pytest.approx(20 * inflow.mean())
    assert episode_of(harvest_profile=[1, 3]).energy.inflow.mean() == pytest.approx(10**-5.5)


def test_a_harvest_and_a_load_share_one_clock():
    hours = np.arange(1.0, 25)
    envs = FemtoVectorEnv(20, harvest_profile=hours, load_profile=hours, rounds=30)
    envs.reset(seed=0)
    for episode in envs.episodes:
        assert episode.energy.inflow == pytest.approx(24 * episode.busy[..., 0])
    assert len({episode.energy.inflow[0, 0] for episode in envs.episodes}) > 5


def test_a_profile_as_long_as_the_trace_follows_it():
    settings = {"trace_part": "all", "harvest_profile": np.arange(1.0, 13), "rounds": 3}
    env = FemtoEnv(trace=episode_of().rounds, **settings)
    env.reset(seed=0, options={"start": 4})
    assert env.episode.energy.inflow[:, 0].tolist() == [5, 6, 7]


def rows_met(scenario):
    envs = FemtoVectorEnv(60, scenario)
    envs.reset(seed=0)
    inflow = np.array([each.energy.inflow[:, 0] for each in envs.episodes])
    return inflow - 1, np.array([each.busy[:, 0, 0] for each in envs.episodes])


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_training_validation_and_tests_meet_different_rows_at_the_same_hours():
    scenario = Scenario(
        harvest_profile=np.arange(1, 961), load_profile=np.arange(1, 649), rounds=80
    )
    for purpose, ends in {"train": (0, 672), "validation": (672, 768), "test": (768, 960)}.items():
        sun, busy = rows_met(for_purpose(scenario, purpose))
        traffic = (busy * 648 - 1).round()
        assert (sun.min(), sun.max() + 1) == pytest.approx(ends, abs=12)
        assert ends[0] <= sun.min() and sun.max() < ends[1]
        assert int(ends[0] * 0.675) <= traffic.min() and traffic.max() < ends[1] * 0.675 + 1
        assert ((sun - traffic) % 24 == 0).all()
    assert rows_met(scenario)[0].max() < 672
