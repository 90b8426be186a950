"""One round as data, alone or stacked."""

import dataclasses
import pickle

import numpy as np
import pytest

from femto_env import Instance, InstanceBatch
from tests.instances import GOOD_FIELDS, case


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("sinr_gain", np.full((2, 3, 4), np.nan), r"sinr_gain\[0, 0, 0\] is NaN"),
        ("sinr_gain", np.ones((2, 4)), "sinr_gain must have shape"),
        ("sinr_gain", np.ones((2, 0, 4)), "at least 1"),
        ("sinr_gain", [[[1, 2], [3]]], "sinr_gain is not a rectangular"),
        ("sinr_gain", np.ones((2, 3, 4), complex), "sinr_gain must hold real"),
        ("cross_gain", np.zeros((2, 4)), "cross_gain must be positive"),
        ("cross_gain", np.ones((4, 2)), r"cross_gain must have shape \(2, 4\)"),
        ("utility_gain", -1, "utility_gain must be non-negative"),
        ("interference_cap", [1, 1, np.inf, 1], r"interference_cap\[2\] is inf"),
        ("power_cap", [1, 2, 3], "power_cap must have shape"),
        ("power_cap", "1", "power_cap must hold real"),
    ],
)
def test_a_bad_instance_names_the_field_and_the_cause(field, value, cause):
    with pytest.raises(ValueError, match=cause):
        Instance(**{**GOOD_FIELDS, field: value})


def test_an_instance_is_an_immutable_copy():
    gains = np.ones((2, 3, 4))
    instance = Instance(**{**GOOD_FIELDS, "sinr_gain": gains})
    gains[:] = 5
    for copy in (instance, pickle.loads(pickle.dumps(instance))):
        assert copy == Instance(**GOOD_FIELDS)
        with pytest.raises(ValueError, match="read-only"):
            copy.sinr_gain[0] = 2
    assert dataclasses.replace(instance, power_cap=2) == Instance(**{**GOOD_FIELDS, "power_cap": 2})


def test_a_batch_is_a_sequence_of_instances():
    items = [case("paper"), case("mixed"), case("huge-cap")]
    batch = InstanceBatch.stack(items)
    assert list(batch) == items
    assert batch[1:] == InstanceBatch.stack(items[1:])
    with pytest.raises(ValueError, match="one shape"):
        InstanceBatch.stack([case("paper"), case("ragged")])


def test_a_gain_matrix_is_read_by_its_rows_and_never_guessed():
    gains, caps = np.array([[4.0, 1.0], [2.0, 9.0]]), {"noise_power": [1, 0.5], "power_cap": 2}
    instance = Instance.from_gain_matrix(gains, rows="receivers", **caps)
    assert instance.sinr_gain.ravel().tolist() == [4, 18]
    assert instance.neighbour_gain[..., 0, 0].tolist() == [[0, 4], [1, 0]]
    assert Instance.from_gain_matrix(gains.T, rows="transmitters", **caps) == instance
    amplitudes = Instance.from_gain_matrix(np.sqrt(gains) * 1j, rows="receivers", **caps)
    np.testing.assert_allclose(amplitudes.neighbour_gain, instance.neighbour_gain)
    assert Instance.from_gain_matrix([gains] * 3, rows="receivers", **caps)[2] == instance
    with pytest.raises(TypeError, match="rows"):
        Instance.from_gain_matrix(gains, **caps)
    with pytest.raises(ValueError, match="not dB"):
        Instance.from_gain_matrix(-gains, rows="receivers", **caps)
