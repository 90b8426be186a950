"""Instances with their optima, as a data set."""

from pathlib import Path

import numpy as np
import pytest

from baselines import solve
from femto_env import load_trace, play


def test_labels_are_optimal_and_do_not_depend_on_the_workers(femto):
    for workers in (1, 2):
        words = "--env", "FemtoMixed-v0", "--count", 5003, "--workers", workers
        assert femto("label", *words, "--out", workers).returncode == 0
    files = sorted(Path("2/parts").iterdir())
    assert sum(len(load_trace(file)) for file in files) == 5003
    for file in files:
        with np.load(file) as labels, np.load(Path("1/parts") / file.name) as other:
            assert all(np.array_equal(labels[name], other[name]) for name in labels)
            instance = load_trace(file)[2]
            outcome = play(instance, labels["assignment"][2], labels["prices"][2])
            assert outcome.feasible
            assert outcome.revenue == pytest.approx(solve(instance).revenue, rel=1e-6)
            assert labels["optimal"].all()
            assert np.all(labels["upper_bound"] <= labels["revenue"] * (1 + 1e-6))
    assert load_trace(files[0])[0] != load_trace(files[1])[0]
