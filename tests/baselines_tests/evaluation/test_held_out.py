"""Which rounds of a trace are scored."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate
from femto_env import InstanceBatch, play
from tests.by_hand import sum_rate
from tests.gain_matrices import full_power, matrices, stack


@pytest.mark.parametrize(
    ("part", "rows"), [("all", slice(20)), ("validation", slice(14, 16)), ("test", slice(16, 20))]
)
def test_the_part_of_a_trace_that_is_asked_for_is_scored(part, rows):
    values = sum_rate(gains := matrices(20, 3), np.ones(3), 1)
    table = evaluate({"p": full_power}, stack(gains), trace_part=part)
    assert table["value"].item() == pytest.approx(values[rows].mean())
    with pytest.warns(UserWarning, match="the test part is played"):
        evaluate({"p": full_power}, stack(gains[:5]), trace_part="train")


@given(st.integers(1, 40), st.integers(1, 50), st.integers(1, 12))
def test_each_test_round_of_a_trace_is_scored_once(total, episodes, rounds):
    def policy(view):
        seen.append(view.power_cap[0])
        return [[0]], [[view.power_cap[0]]]

    caps, seen = np.arange(1.0, total + 1), []
    ones = {"sinr_gain": np.ones((total, 1, 1, 1)), "cross_gain": [[1]], "interference_cap": 1}
    trace = InstanceBatch(**ones, utility_gain=30, power_cap=caps[:, None])
    settings = {"trace": trace, "test_fraction": 1, "rounds": rounds, "reference": "dual"}
    table = evaluate({"p": policy}, episodes=episodes, **settings)
    assert seen == caps.tolist()
    expected = [play(each, *policy(each)).revenue for each in trace]
    assert table.loc["p", "revenue"] == pytest.approx(np.mean(expected))
