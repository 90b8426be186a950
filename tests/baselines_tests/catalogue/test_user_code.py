"""Policies from a user's module or file."""

import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.agents import WORDS, compared

pytestmark = pytest.mark.filterwarnings("ignore:.*does not record its action encoding")


STATEFUL = """
import numpy as np
import baselines, tiring_helper
{}
best, rng, calls = baselines.load_policy("best-user"), np.random.default_rng(0), 0

def policy(view):
    global calls
    calls += 1
    assert calls == tiring_helper.count() <= 4
    assignment, prices = best(view)
    {}
    return assignment, prices * (calls + rng.random() + np.random.rand())
"""


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("tiring:policy", ("", "")),
        ("tiring.py:policy", ("import threading; lock = threading.Lock()", "lock.locked()")),
    ],
)
def test_a_stateful_policy_scores_the_same_on_any_number_of_workers(
    femto, name, lines, empty_figures
):
    sys.modules.pop("tiring_helper", None)
    Path("tiring.py").write_text(STATEFUL.format(*lines))
    Path("tiring_helper.py").write_text(
        "seen = []\ndef count(): return seen.append(0) or len(seen)"
    )
    femto("sweep", *WORDS, "--policy", name, "--workers", 2, "--out", "two")
    assert compared(femto, name) == pytest.approx(pd.read_csv("two/summary.csv")["share"][0])
