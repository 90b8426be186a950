"""`femto solve`."""

import json
from pathlib import Path

import pytest

from femto_env import play
from tests.instances import CASES, OPTIMA, case


@pytest.mark.parametrize("method", ["oa", "dual"])
def test_solve_prints_strict_json_and_nothing_else(femto, method):
    done = femto("solve", CASES / "zero-caps.json", "--json", "--method", method)
    fields = json.loads(done.stdout, parse_constant=pytest.fail)
    earned = play(case("zero-caps"), fields["assignment"], fields["prices"]).revenue
    assert fields["status"] == "optimal"
    assert fields["revenue"] == pytest.approx(earned, rel=1e-12)
    assert earned == pytest.approx(OPTIMA["zero-caps.json"]["revenue"], rel=1e-6)


def test_solve_shows_a_tables_own_labels(femto):
    Path("t.csv").write_text((CASES / "mixed.csv").read_text().replace("\n3,", "\n[red]attic,"))
    done = femto("solve", "t.csv")
    assert "[red]attic" in done.stdout
    assert "revenue      27.55623" in done.stdout
