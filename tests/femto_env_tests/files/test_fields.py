"""Decibels, raw gains and missing keys, in any format."""

import numpy as np
import pytest

from femto_env import load_instance
from tests.instances import case
from tests.sample_files import FIELDS, INPUTS, assert_same


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_decibels_and_raw_gains(load, suffix):
    macro_gain, macro_power = np.full((3, 2, 10), 1e-6), np.linspace(0.01, 0.02, 10)
    content = {
        "own_gain": FIELDS["sinr_gain"] * (macro_power * macro_gain + 1e-9),
        "macro_gain_db": np.full((3, 2, 10), -60),
        "macro_power": macro_power,
        "noise_power_dbm": -60,
        "Cross_Gain_dB": 10 * np.log10(FIELDS["cross_gain"]),
        "utility_gain": FIELDS["utility_gain"],
        "interference_cap": 7.5e-11,
        "power_cap_dbm": [20, 20, 20],
    }
    assert_same(load(content, suffix), case("mixed"))


def test_losses_given_as_gains_draw_a_warning(load):
    fields = {**FIELDS, "cross_gain_db": -10 * np.log10(FIELDS["cross_gain"])}
    del fields["cross_gain"]
    with pytest.warns(UserWarning, match="negate"):
        load(fields, "json")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("complex.mat", "own_gain is complex, but a gain is a power.*own_channel"),
        ("only-H.mat", "sinr_gain is missing. The file has 'H'.*own_channel = H;"),
    ],
)
def test_a_refusal_shows_the_way_forward(name, said):
    with pytest.raises(ValueError, match=said):
        load_instance(INPUTS / name)
