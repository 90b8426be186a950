"""The score tables as LaTeX that needs no package."""

from baselines._report.cells import printable, score_cells
from baselines._report.results import Results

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
    """One tabular, with a block for each grid point, and the notes as comments."""
    lines: list[str] = []
    for point, table in results.tables.items():
        header, rows = score_cells(table)
        if not lines:
            lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline"]
            lines += [*map(_row, _header_rows(header)), r"\hline"]
        if title := results.title(point):
            lines.append(rf"\multicolumn{{{len(header)}}}{{l}}{{\textit{{{_escape(title)}}}}} \\")
        lines += [*map(_row, rows), r"\hline"]
    notes = [f"% {printable(note)}" for note in results.notes()]
    return "\n".join([*notes, *lines, r"\end{tabular}", ""])


def _header_rows(header: list[str]) -> list[list[str]]:
    """Two rows, which keep the columns narrow."""
    parts = [title.replace("-\n", "").rpartition("\n") for title in header]
    return [[upper for upper, _, _ in parts], [lower for _, _, lower in parts]]


def _escape(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _row(cells: list[str]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"
