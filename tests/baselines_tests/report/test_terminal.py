"""Tables in the terminal."""

import re

import pytest


def printed_tables(femto):
    text = re.sub(r"\x1b\[[\d;]*m", "", femto("report", "out", "--against", "random").stdout)
    return [table.splitlines() for table in text.split("\n\n") if "──" in table]


def cells(tables):
    """What follows the policy's name in each row, through all the tables."""
    rows = {}
    for table in tables:
        for name, *rest in map(str.split, table[3:]):
            rows.setdefault(name, []).extend(rest)
    return rows


@pytest.mark.parametrize("width", [50, 80])
def test_scores_too_wide_for_a_terminal_go_on_below(
    femto, stored, empty_figures, monkeypatch, width
):
    monkeypatch.setenv("COLUMNS", str(width))
    (whole,) = printed_tables(femto)
    monkeypatch.setenv("FORCE_COLOR", "1")
    tables = printed_tables(femto)
    assert max(len(line) for table in tables for line in table) <= width < len(whole[2])
    assert cells(tables) == cells([whole])
    assert "interval" not in [table[1].split()[1] for table in tables]
