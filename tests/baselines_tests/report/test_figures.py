"""Figures of a grid, and of the stores' levels."""

from pathlib import Path

import pandas as pd
import pytest

from baselines._report import figures
from tests.commands import ONE_POLICY


def test_a_grid_in_mixed_units_is_drawn_in_order_in_truetype(femto, monkeypatch, in_this_process):
    drawn, draw = [], figures.curves_figure
    monkeypatch.setattr(figures, "curves_figure", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    grid = "--grid", "power_cap=1 W,1 mW,10 uW,100 mW", "--env", "FemtoMixed-v0"
    femto("sweep", *ONE_POLICY, *grid, "--episodes", 2, "--workers", 1, "--out", "out")
    axes = drawn[-1].axes[0]
    assert axes.get_xlabel() == "power_cap (W)"
    x, best = axes.lines[-1].get_data()
    assert (
        x == pytest.approx([1e-5, 1e-3, 0.1, 1])
        and pd.Series(best.round(4)).is_monotonic_increasing
    )
    for path in Path("out").glob("*.pdf"):
        assert b"/FontFile2" in path.read_bytes() and b"/Type3" not in path.read_bytes()
    assert "<h1>Sweep of FemtoMixed-v0, rounds=2</h1>" in Path("out/report.html").read_text()


def test_the_report_follows_the_levels_beside_the_optimums(femto):
    words = "--env FemtoSolar-v0 --set credit=7.5e-13 --set rounds=5 --episodes 2 --no-defaults"
    done = femto("compare", *words.split(), "--policy", "myopic", "--out", "out")
    assert "in hindsight" in done.stdout
    assert {path.stem for path in Path("out").glob("course-*")} == {
        f"course-{name}" for name in ("energy", "credit", "revenue")
    }
    rounds = pd.read_csv("out/rounds.csv").set_index("policy")
    best = rounds.loc["hindsight"]
    assert best["revenue"].tolist() == pytest.approx(best["optimum"].tolist(), rel=1e-5, abs=1e-9)
    assert rounds[rounds["round"] == 0]["credit_fill"].tolist() == pytest.approx([11 / 20] * 4)
