"""Fixtures for the tests of the referee."""

import pytest

from baselines._solvers import limits


@pytest.fixture
def short_proofs(monkeypatch):
    monkeypatch.setitem(limits._WORK, limits.BY_SIZE, 0.02)
