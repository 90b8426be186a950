"""Fixtures that several folders of these tests use."""

import joblib
import pytest


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
