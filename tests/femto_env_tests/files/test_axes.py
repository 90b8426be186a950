"""Arrays in a user's own order of axes."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import femto_env
from femto_env import load_instance, load_trace
from femto_env.parts import Games
from tests.instances import wild_instance, with_neighbours
from tests.sample_files import CHANNELS, POWERS, TRACE, assert_same, saved


def test_gains_in_a_users_own_axes_and_in_plain_hdf5(tmp_path):
    instance = with_neighbours(wild_instance(0, (3, 2, 4)), 0)
    fields = Games.of(instance)._asdict()
    with h5py.File(tmp_path / "case.h5", "w") as file:
        file.update(fields)
    assert femto_env.load_instance(tmp_path / "case.h5") == instance
    turned = {name: np.moveaxis(array, -1, 0) for name, array in fields.items()}
    savemat(tmp_path / "case.mat", turned | {"axes": "subchannels,cells,users"})
    assert femto_env.load_instance(tmp_path / "case.mat") == instance


@pytest.mark.parametrize("kind", ["npz", "v7", "v7 struct", "v7.3", "v7.3 struct"])
def test_complex_channels_in_any_order_of_axes(tmp_path, kind):
    powers = {name: np.array(value) for name, value in POWERS.items()}
    assert_same(load_trace(saved(tmp_path / "a.mat", CHANNELS | powers, kind)), TRACE)
    turned = {name: values.T for name, values in CHANNELS.items()} | powers
    turned["axes"] = "subcarrier, user, cell, time"
    assert_same(load_trace(saved(tmp_path / "b.mat", turned, kind)), TRACE)
    one = {name: values[0].T for name, values in CHANNELS.items()} | powers
    one["axes"] = np.array(["subchannels", "users", "cells"], str if kind == "npz" else object)
    assert_same(load_instance(saved(tmp_path / "c.mat", one, kind)), TRACE[0])
    last = {name: np.moveaxis(values, 0, -1) for name, values in CHANNELS.items()} | powers
    with pytest.raises(ValueError, match="looks like 5 rounds of 2×3×4"):
        load_trace(saved(tmp_path / "d.mat", last, kind))
