"""Fixtures for the tests of reports."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture
def stored():
    shutil.copytree(Path(__file__).parents[2] / "stored" / "release-1" / "compare", "out")


@pytest.fixture
def drawn(monkeypatch, empty_figures):
    """The figures of the last report, by name."""
    figures = {}
    monkeypatch.setattr(
        "baselines._report.folder.write_figure", lambda f, path: figures.update({path.stem: f})
    )
    return figures
