"""Scenarios as TOML files."""

import pytest

from femto_env import FemtoEnv, Scenario, load_scenario
from femto_env._scenario.toml import as_toml
from tests.instances import ALL_IDS

ODD = Scenario(users_per_cell=[1, 2], sites=[[1, 2], [3, 4]], shadowing=3, bandwidth=1234.5678)


@pytest.mark.parametrize("source", [*ALL_IDS, ODD], ids=[*ALL_IDS, "odd"])
def test_a_printed_scenario_reads_back(tmp_path, source):
    (tmp_path / "s.toml").write_text(as_toml(load_scenario(source)), encoding="utf-16")
    assert load_scenario(tmp_path / "s.toml") == load_scenario(source)


def test_a_scenario_as_people_write_it(tmp_path):
    (tmp_path / "sites.csv").write_text("Name;X (m);Y (m)\nhall;-30,5;40\nroof;600;0\n")
    text = 'base = "FemtoMixed-v0"\nPower_Cap = "0,5mW"\nbandwidth = "20 mhz"\nsites = "sites.csv"'
    (tmp_path / "s.toml").write_text(text, encoding="utf-8-sig")
    env = FemtoEnv(tmp_path / "s.toml")
    env.reset(seed=0)
    assert (env.scenario.power_cap, env.scenario.bandwidth) == (5e-4, 2e7)
    assert (env.scenario.utility_spread, env.scenario.macro_radius) == (3, 600)
    assert env._simulator.source.positions.access_points.tolist() == [[-30.5, 40], [600, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("power_cap = 20 dBm", "line 1.*needs quotes"),
        ('power_cap = "1 MW"', "one of the units"),
        ('bandwidth = "1,000 kHz"', "bandwidth must be a number"),
        ("cels = 3", "did you mean 'cells'"),
        ("format = 2", "format is 2"),
        ("cells = 100000\nsubchannels = 100000", "past the limit"),
        ("cells = " + "[" * 5000, "nested deeper"),
        ("cells = " + "[" * 20 + "]" * 20, "nested deeper"),
        ("a" + ".'a'" * 20_000 + " = 1", "dotted key is nested deeper than the limit"),
        ("cells = 5\nsites = [[0, 0]]", "cells is 5, but 1 in the sites"),
    ],
    ids=range(10),
)
def test_a_bad_scenario_file_is_named(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=f"s.toml: .*{cause}"):
        load_scenario(tmp_path / "s.toml")
