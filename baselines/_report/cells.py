"""The score table as text, the same in every output."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that they control nothing."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def duration(seconds: float) -> str:
    """Three digits and a fitting unit."""
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def _interval(low: float, high: float, sign: str = "") -> str:
    return "n/a" if math.isnan(low) else f"[{100 * low:{sign}.2f}, {100 * high:{sign}.2f}]"


def score_cells(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table from `summarise`."""
    header = ["policy", "revenue", "share\n%", "95 %\ninterval", "worst\n%", "over\ncap %"]
    header += ["sum\nrate", "fair-\nness", "time"]
    paired = "difference" in table
    if paired:
        header += ["diff.\npoints", "95 %\ninterval"]
    rows = []
    row: Any
    for row in table.itertuples():
        cells = [
            str(row.Index),
            f"{row.revenue:#.4g}".rstrip("."),
            f"{100 * row.share:.2f}",
            _interval(row.share_low, row.share_high),
            f"{100 * row.worst_share:.1f}",
            f"{100 * row.violations:.1f}",
            f"{row.sum_rate:.1f}",
            f"{row.fairness:.2f}",
            duration(row.decision_seconds),
        ]
        if paired:
            cells.append(f"{100 * row.difference:+.2f}")
            cells.append(_interval(row.difference_low, row.difference_high, "+"))
        rows.append(cells)
    return header, rows


def one_line(header: list[str]) -> list[str]:
    """The header without the line breaks that keep it narrow in a terminal."""
    return [title.replace("-\n", "").replace("\n", " ") for title in header]
