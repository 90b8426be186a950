"""What is peculiar to MATLAB files."""

import io
import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from femto_env import InstanceBatch, load_instance, load_trace, save_instance
from femto_env._files import matlab
from tests.instances import case, wild_instance
from tests.sample_files import saved


@pytest.mark.parametrize("shape", [(4, 2, 1), (4, 1, 1), (1, 1, 1), (1, 1, 3), (1, 3, 1)])
def test_matlabs_dropped_axes_are_restored(load, tmp_path, shape):
    def as_matlab(fields):
        squeezed = {}
        for name, array in fields.items():
            while array.ndim > 2 and array.shape[-1] == 1:
                array = array[..., 0]
            squeezed[name] = array
        return squeezed

    instance = wild_instance(1, shape)
    assert load(as_matlab(vars(instance)), "mat") == instance
    trace = InstanceBatch.stack(wild_instance(seed, shape) for seed in range(4))
    savemat(tmp_path / "trace.mat", as_matlab(vars(trace)))
    assert load_trace(tmp_path / "trace.mat") == trace


def test_a_matlab_variable_may_not_unpack_to_more_than_it_claims(load):
    buffer = io.BytesIO()
    savemat(buffer, {"sinr_gain": 1.0})
    packed = zlib.compress(buffer.getvalue()[128:] + bytes(2**22))
    with pytest.raises(ValueError, match="sinr_gain unpacks to over"):
        load(buffer.getvalue()[:128] + struct.pack("<II", 15, len(packed)) + packed, "mat")


def test_what_a_matlab_file_cannot_hold_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "_MOST_BYTES", 100)
    with pytest.raises(ValueError, match=r"case\.mat: sinr_gain takes .* save it as \.npz"):
        save_instance(case("mixed"), tmp_path / "case.mat")
    assert list(tmp_path.iterdir()) == []


def test_a_sparse_array_in_version_7_3(tmp_path):
    fields = {"sinr_gain": np.ones((2, 1, 2)), "interference_cap": 1.0, "power_cap": 1.0}
    with h5py.File(saved(tmp_path / "s.mat", fields, "v7.3"), "a") as file:
        group = file.create_group("cross_gain")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        group.update(data=[1.0, 2, 3, 4], ir=[0, 1, 0, 1], jc=[0, 2, 4])
    assert load_instance(tmp_path / "s.mat").cross_gain.tolist() == [[1, 3], [2, 4]]


def test_a_trace_of_one_subchannel_that_matlab_trimmed(tmp_path):
    fields = {"sinr_gain": np.ones((9, 2, 2)), "cross_gain": np.ones((9, 2))}
    savemat(tmp_path / "t.mat", fields | {"interference_cap": 1, "power_cap": 1})
    with pytest.warns(UserWarning, match="read as 9 rounds of 2×2×1"):
        assert load_trace(tmp_path / "t.mat").shape == (9, 2, 2, 1)
