"""The score tables as LaTeX that needs no package."""

import math
from typing import Any

from baselines._report.cells import duration, printable
from baselines._report.results import Results

_NAME = r"p{0.28\linewidth}"
_TITLES = {
    "share": r"share \%",
    "worst": r"worst \%",
    "outage": r"outage \%",
    "difference": "diff.",
}
_LEGEND = "Plus or minus is half a 95 % interval. A dagger marks a policy over the outage limit."
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "µ": r"$\mu$",
        # After the \\ that ends a row, these two would be read as its options.
        "[": "{[}",
        "*": "{*}",
    }
)


def latex(results: Results) -> str:
    """One tabular as wide as a column, with a block for each grid point. Notes are comments."""
    tables = results.tables.values()
    wanted = [name for name in ("outage", "difference") if any(name in table for table in tables)]
    # A column of a paper has room for four scores.
    scores = ["share", *wanted, "time"]
    scores = ["revenue", "share", *(wanted or ["worst"]), "time"] if len(wanted) < 2 else scores
    lines = [f"% {printable(note)}" for note in [*results.notes(), _LEGEND]]
    size = r"\footnotesize" if len(wanted) < 2 else r"\scriptsize"
    lines += ["{" + size + r"\setlength{\tabcolsep}{1.5pt}\noindent"]
    lines += [rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{_NAME}rrrr@{{}}}}"]
    lines += [r"\hline", _row(["policy", *(_TITLES.get(name, name) for name in scores)]), r"\hline"]
    for point, table in results.tables.items():
        if title := results.title(point):
            block = rf"\parbox[t]{{\linewidth}}{{\raggedright\strut\textit{{{_breakable(title)}}}}}"
            lines.append(rf"\multicolumn{{5}}{{@{{}}l}}{{\rlap{{{block}}}}} \\")
        for name, row in table.iterrows():
            mark = "" if row.get("within_limit", True) else r"$^\dagger$"
            lines.append(
                _row(
                    [
                        rf"\raggedright {_breakable(str(name))}{mark}",
                        *(_cell(row, s) for s in scores),
                    ]
                )
            )
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular*}}", ""])


def _cell(row: Any, score: str) -> str:
    if score == "time":
        return _escape(duration(row["decision_seconds"]))
    if score == "revenue":
        return f"{row['revenue']:#.4g}".rstrip(".")
    if score == "worst":
        return f"{100 * row['worst_share']:.1f}"
    if math.isnan(mean := row.get(score, math.nan)):
        return "--"
    half = row[f"{score}_high"] - mean
    spread = "" if math.isnan(half) else rf"{{\pm}}{100 * half:.2f}"
    return f"${100 * mean:{'+' * (score == 'difference')}.2f}{spread}$"


def _breakable(text: str) -> str:
    """A long word may break anywhere, rather than run over its cell."""
    words = (
        _escape(word) if len(word) <= 14 else r"\allowbreak{}".join(map(_escape, word))
        for word in text.split(" ")
    )
    return " ".join(words)


def _escape(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
