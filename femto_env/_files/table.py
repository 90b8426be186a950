"""Delimited tables as spreadsheets and people save them."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from femto_env._files.text import plain_name
from femto_env._types import Floats

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
_BLANKS = {"", "na", "n/a", "nan", "null"}


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf)", re.A
    )


# How numbers look, by their decimal mark.
_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN = {mark: str.maketrans(dict.fromkeys(".,'’ ", "") | {mark: "."}) for mark in _NUMBERS}


class Table(NamedTuple):
    """The cells below a header, and the line of the file that each row is on."""

    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def column(self, index: int) -> list[str]:
        """One column's cells."""
        return [row[index] for row in self.rows]

    def numbers(self, indices: list[int]) -> list[Floats]:
        """Columns as numbers, NaN where blank."""
        columns = [[_tidy(cell) for cell in self.column(index)] for index in indices]
        cells = {cell for column in columns for cell in column} - _BLANKS
        fits = {mark: set(filter(form.fullmatch, cells)) for mark, form in _NUMBERS.items()}

        def first(among: set[str]) -> str:
            row, at = min(
                (row, at)
                for at, column in zip(indices, columns, strict=True)
                for row, cell in enumerate(column)
                if cell in among
            )
            return f"line {self.lines[row]}: {self.header[at]} is {self.rows[row][at][:40]!r}"

        if wrong := cells - fits["."] - fits[","]:
            raise ValueError(f"{first(wrong)}, which is not a number")
        # A cell such as "1.234" fits both marks, so the rest of the file must decide.
        shown = [mark for mark, other in (".,", ",.") if fits[mark] - fits[other]]
        unclear = {cell for cell in fits["."] & fits[","] if "." in cell or "," in cell}
        if not shown and self.delimiter == "," and not any("," in cell for cell in unclear):
            shown = ["."]
        if unclear and len(shown) != 1:
            raise ValueError(
                f"{first(unclear)}, which may have a decimal mark or a thousands separator; "
                "save the file with one decimal mark, no separators, and over three decimals"
            )
        values = {}
        for cell in cells:
            mark = shown[0] if cell in unclear else "." if cell in fits["."] else ","
            values[cell] = float(cell.translate(_PLAIN[mark]))
        return [np.array([values.get(cell, np.nan) for cell in column]) for column in columns]


def _tidy(cell: str) -> str:
    return cell.lower() if cell.isascii() else " ".join(cell.lower().replace("−", "-").split())


def read_table(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Find the delimiter and the header, skipping any title, and read the rows below it."""
    top = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    for (skipped, line), delimiter in itertools.product(enumerate(top), _DELIMITERS):
        header = [plain_name(cell) for cell in line[:100_000].split(delimiter)]
        if is_header(header):
            records = _records(text.split("\n", skipped)[-1], delimiter, skipped)
            return _table(records, delimiter)
    raise ValueError(
        f"no header in the first {_HEADER_WITHIN} lines; it needs the columns {wanted}"
    )


def _records(text: str, delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    # Without `strict`, a quote that is never closed would swallow the rows below it. But `strict`
    # also refuses spaces after a closing quote, so those go first.
    text = re.sub(f'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for row in reader:
            yield line, [cell.strip() for cell in row]
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; check its quotes") from None


def _table(records: Iterator[tuple[int, list[str]]], delimiter: str) -> Table:
    header_line, titles = next(records)
    table = Table([plain_name(title) for title in titles], header_line, [], [], delimiter)
    width = max(index for index, name in enumerate(table.header, 1) if name)
    for line, row in records:
        comment = row and row[0].startswith("#") and not any(row[1:])
        if comment or not any(row) or row == titles:
            continue
        if any(row[len(titles) :]):
            raise ValueError(
                f"line {line} has {len(row)} values, but the header has {len(titles)}; "
                f"is there a {delimiter!r} inside a value?"
            )
        table.rows.append(row + [""] * (width - len(row)))
        table.lines.append(line)
    if not table.rows:
        raise ValueError(f"there are no rows below the header on line {header_line}")
    return table
