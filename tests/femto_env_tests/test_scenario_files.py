import numpy as np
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


def sites(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text)
    return np.array(Scenario(sites=tmp_path / "sites.csv").sites)


def test_degrees_become_metres(tmp_path):
    # At 45°, a degree on the WGS 84 ellipsoid is 78,847 m eastwards and 111,132 m northwards.
    expected = np.array([[-394.235, -555.66], [394.235, 555.66]])
    for west, east in ((7, 7.01), (179.995, -179.995)):
        text = f'ID,LATITUDE,LONGITUDE,NAME\n1,44.995,{west},"a, b"\n2,45.005,{east},c'
        np.testing.assert_allclose(sites(tmp_path, text), expected, atol=0.01)


def test_map_coordinates_are_centred(tmp_path):
    for header in ("x,y", "easting,northing"):
        text = f"{header}\n320000,5812000\n320200,5812100"
        assert sites(tmp_path, text).tolist() == [[-100, -50], [100, 50]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon\n144.9,-37.8", "line 2: the latitude is 144.9"),
        ("lat,lon\n-37.8,144.9\n,144.9", "line 3: the latitude is blank"),
        ("lat,lon\n-37.8,144.9\n-37.81,144.9\n0,0", "line 4: this site is too far"),
        ("a_lat,b_lat,lon\n1,2,3", "'a_lat', 'b_lat' could give the same"),
        ("x,y\n16.3612,48.2134\n13.0412,47.8012", "look like degrees"),
        ("name,location\na,hall", "The columns seen are 'name', 'location'"),
        ("wkt\nPOINT (1 2)\nLINESTRING (1 2)", "line 3: .* not a point"),
        ("a,b\n1,2", "no header.*columns seen are 'a', 'b'"),
    ],
)
def test_bad_sites_name_the_line(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        sites(tmp_path, text)
