"""The score table as text, the same in every output."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_OVER = "BROKEN"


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
    """The header and the rows of a table from `summarise`. Policies over a limit come last."""
    rows = [_cells(name, row) for name, row in table.iterrows()]
    rows.sort(key=lambda row: row.get("outage\nlimit") == _OVER)
    return [title.strip() for title in rows[0]], [list(row.values()) for row in rows]


def _cells(name: object, row: Any) -> dict[str, str]:
    """By the column's title. Spaces at its end tell the intervals apart."""
    cells = {
        "policy": str(name),
        "revenue": f"{row.revenue:#.4g}".rstrip("."),
        "share\n%": f"{100 * row.share:.2f}",
        "95 %\ninterval": _interval(row.share_low, row.share_high),
        "worst\n%": f"{100 * row.worst_share:.1f}",
    }
    if "outage" in row:
        cells["outage\n%"] = f"{100 * row.outage:.2f}"
        cells["95 %\ninterval "] = _interval(row.outage_low, row.outage_high)
    if "within_limit" in row:
        cells["outage\nlimit"] = "kept" if row.within_limit else _OVER
    else:
        cells["over\ncap %"] = f"{100 * row.violations:.1f}"
    cells["sum\nrate"], cells["fair-\nness"] = f"{row.sum_rate:.1f}", f"{row.fairness:.2f}"
    cells["time"] = duration(row.decision_seconds)
    if "difference" in row:
        unranked = math.isnan(row.difference)
        cells["diff.\npoints"] = "n/a" if unranked else f"{100 * row.difference:+.2f}"
        cells["95 %\ninterval  "] = _interval(row.difference_low, row.difference_high, "+")
    return cells


def one_line(header: list[str]) -> list[str]:
    """The header without the line breaks that keep it narrow in a terminal."""
    return [title.replace("-\n", "").replace("\n", " ") for title in header]
