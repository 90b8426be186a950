"""One matrix in a text file or a sheet, with any title above it and labels on its sides."""

import csv
import re
from collections import Counter
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femto_env._files import workbook
from femto_env._files.limits import MAX_TEXT_BYTES
from femto_env._files.table import Table, is_number
from femto_env._files.text import read_text
from femto_env._types import Floats

_DELIMITERS = "\t;| ,"
"""Of two that fit as well, the first is taken: the later may stand inside a number."""
Rows = dict[int, list[str]]
"""Cells, by their line."""


class Grid(NamedTuple):
    """A matrix, the words above it, its rows' labels, and any named columns beside it."""

    matrix: Floats
    words: str
    down: list[str]
    beside: dict[str, Floats]


def read_grid(path: Path) -> Grid:
    """Among columns that are numbered as in "bs1" and "bs2", any other is no part of it."""
    if path.suffix.lower() == ".xlsx":
        sheets = map(list, workbook.sheets(path, MAX_TEXT_BYTES))
        lines = next((own for own in sheets if _of_numbers(_split(own[-50:], ","))), [])
    else:
        lines = read_text(path, MAX_TEXT_BYTES).splitlines()
    delimiter = max(_DELIMITERS, key=lambda each: len(_of_numbers(_split(lines[-50:], each))))
    rows = _split(lines, delimiter)
    if not (numeric := _of_numbers(rows)):
        raise ValueError("it has no rows of real numbers; save complex ones as .mat or .npy")
    width = Counter(len(rows[line]) for line in reversed(numeric)).most_common(1)[0][0]
    first = next(line for line in numeric if len(rows[line]) == width)
    body = {line: cells for line, cells in rows.items() if first <= line <= numeric[-1]}
    for line, cells in body.items():
        if len(cells) != width:
            raise ValueError(f"line {line} has {len(cells)} values, but most have {width}")
    above = [cells for line, cells in rows.items() if line < first][-1:]
    body, down, across = _without_labels(body, above[0] if above else [])
    matrix = _numbers(body, delimiter)
    titles = across[-matrix.shape[1] :] if len(across) >= matrix.shape[1] else []
    numbered = [bool(re.fullmatch(r"\D+\d+", title)) for title in titles]
    beside = {}
    if sum(numbered) > 1:
        beside = {title: matrix[:, at] for at, title in enumerate(titles) if not numbered[at]}
        matrix, titles = matrix[:, numbered], list(compress(titles, numbered))
    return Grid(matrix[:, _order(down, titles)], " ".join(lines[: first - 1]), down, beside)


def _split(lines: list[str], delimiter: str) -> Rows:
    rows = {}
    for line, text in enumerate(lines, 1):
        # NumPy and MATLAB print a matrix in brackets.
        text = re.sub(r"^\s*\[+|\]*[,;\s]*$", "", text)
        if delimiter == " ":
            text = text.strip().replace(", ", ",")
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
        if any(cells) and not text.startswith(("#", "%")):
            rows[line] = [cell.strip() for cell in cells]
    return rows


def _of_numbers(rows: Rows) -> list[int]:
    """The lines on which numbers are at least half of the cells, and at least two."""
    counts = {line: sum(map(is_number, cells[:40])) for line, cells in rows.items()}
    return [line for line, count in counts.items() if count >= max(2, len(rows[line][:40]) / 2)]


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(at + start) for at in range(len(cells))] for start in (0, 1))


def _without_labels(body: Rows, across: list[str]) -> tuple[Rows, list[str], list[str]]:
    """Also the rows' labels and the columns'. Numbers are labels only where that is plain."""
    (_, top), *below = body.items()
    side = [cells[0] for _, cells in below]
    corner = not top[0] or (not is_number(top[0]) and all(map(is_number, side)))
    counted = _counts(top[1:]) and (_counts(side) or not any(map(is_number, side)))
    if below and (corner or (counted and len(top) > 2)):
        return {line: cells[1:] for line, cells in below}, side, top
    if _counts(top) and len(body) != len(top):
        body, across = dict(below), top
    down = [cells[0] for cells in body.values()]
    if not any(map(is_number, down)) or (_counts(down) and len(body) != len(top)):
        return {line: cells[1:] for line, cells in body.items()}, down, across
    return body, [], across


def _numbers(body: Rows, delimiter: str) -> Floats:
    cells = list(body.values())
    table = Table([f"entry {at + 1}" for at in range(len(cells[0]))], 0, delimiter, [])
    table.blanks = set()
    table.lines.extend(body)
    table.extend(cells)
    # With only one kind of mark, it is the decimal one.
    small = not all(any(mark in "".join(row) for row in cells) for mark in ".,")
    return np.array(list(table.numbers(list(range(len(cells[0]))), small))).T


def _order(down: list[str], across: list[str]) -> list[int] | slice:
    """Where both sides label the same links, the columns take the order of the rows."""
    rows, columns = ([re.sub(r"^\D+(?=\d+$)", "", each) for each in own] for own in (down, across))
    same = rows and len(set(rows)) == len(columns) and sorted(rows) == sorted(columns)
    return [columns.index(label) for label in rows] if same else slice(None)
