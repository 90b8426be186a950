"""Instances as a table with one row for each link."""

import math
import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from femto_env._checks import check_links
from femto_env._files.fields import FILE_AXES, FORMAT, Key, check_version, resolve, with_sinr
from femto_env._files.limits import MAX_TEXT_BYTES, check_numbers
from femto_env._files.table import Table, read_table
from femto_env._files.text import read_text
from femto_env._types import Floats, Ints

_COLUMNS = {"instance": "instances", "cell": "cells", "user": "users", "subchannel": "subchannels"}
_NEEDED = {"cell", "user", "subchannel"}
_SAME = 1e-9
# For what no row gives. No live link ever uses these.
_FILL = {"cross_gain": 1.0, "utility_gain": 1.0}


class Labels(NamedTuple):
    """The file's names for the cells, each cell's users, and the subchannels, by index."""

    cells: list[str]
    users: list[list[str]]
    subchannels: list[str]


def read(path: Path) -> tuple[dict[str, Floats], Labels]:
    """The fields in the file, with cells, users and subchannels in the order of their labels."""
    text = read_text(path, MAX_TEXT_BYTES)
    table = read_table(text, _NEEDED.issubset, "cell, user and subchannel")
    header = ["instance" if name == "round" else name for name in table.header]
    try:
        for name in _COLUMNS:
            if header.count(name) > 1:
                raise ValueError(f"the column {name} is repeated")
        keys = resolve(header, _COLUMNS)
    except ValueError as error:
        raise ValueError(f"line {table.header_line}: {error}") from None
    if "format" in header:
        for version in set(table.column(header.index("format"))) - {""}:
            check_version(re.sub(r"[.,]0*$", "", version))

    index, names = {}, {}
    for column, axis in _COLUMNS.items():
        if column in header:
            index[axis], names[axis] = _ranks(table, header.index(column))
    index["users"], users = _within_cells(index["cells"], index["users"], names["users"])
    sizes = {axis: int(ranks.max()) + 1 for axis, ranks in index.items()}
    check_links(tuple(sizes.values())[-3:])
    check_numbers(len(keys) * math.prod(sizes.values()))

    link, first = _first_rows(index, sizes, tuple(index), np.arange(len(table.rows)))
    if (repeats := np.flatnonzero(first != np.arange(len(link)))).size:
        again = repeats[0]
        raise ValueError(
            f"line {table.lines[again]} repeats the link of line {table.lines[first[again]]}"
        )
    columns = table.numbers([header.index(key.text) for key in keys.values()])
    fields = {
        field: _spread(table, key, values, index, sizes)
        for (field, key), values in zip(keys.items(), columns, strict=True)
        if field != "utility_gain" or not np.isnan(values).all()
    }
    return with_sinr(fields), Labels(names["cells"], users, names["subchannels"])


def write(arrays: dict[str, Floats], file: BinaryIO) -> None:
    """Write a row for every link, absent ones too, so that the shape survives."""
    shape, links = arrays["sinr_gain"].shape, FILE_AXES["sinr_gain"]
    file.write(",".join([*list(_COLUMNS)[-len(shape) :], *arrays, "format"]).encode() + b"\n")
    columns = [
        array[..., *(slice(None) if axis in FILE_AXES[name] else None for axis in links)]
        for name, array in arrays.items()
    ]
    for link, values in zip(np.ndindex(shape), np.broadcast(*columns), strict=True):
        cells = [*(i + 1 for i in link), *map(float, values), FORMAT]
        file.write(",".join(map(repr, cells)).encode() + b"\n")


def _ranks(table: Table, column: int) -> tuple[Ints, list[str]]:
    """Each row's place in the natural order of a column's labels, and the labels in that order."""
    cells = table.column(column)
    if "" in cells:
        raise ValueError(f"line {table.lines[cells.index('')]}: {table.header[column]} is blank")
    keys = {cell: _label_key(cell) for cell in dict.fromkeys(cells)}
    names = dict(sorted({key: cell for cell, key in keys.items()}.items()))
    place = {key: rank for rank, key in enumerate(names)}
    return np.array([place[keys[cell]] for cell in cells]), list(names.values())


def _label_key(label: str) -> tuple[Any, ...]:
    """Case and spacing do not count, "2" sorts before "10", and "1.0" is "1"."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().replace("−", "-").split())
    if match := re.fullmatch(r"([-+]?\d{1,30}(?:[.,]\d{1,30})?(?:e[-+]?\d{1,3})?)(\D*)", text):
        number, unit = Decimal(match[1].replace(",", ".")), match[2].strip()
        return 0, unit, number, "" if number == number.to_integral_value() else text
    pieces = re.split(r"(\d{1,30})", text)
    return 1, tuple(int(piece) if i % 2 else piece for i, piece in enumerate(pieces)), text


def _within_cells(cells: Ints, users: Ints, names: list[str]) -> tuple[Ints, list[list[str]]]:
    """Number each cell's users from 0, so that labels may be per cell or network-wide."""
    pairs, row_pair = np.unique(cells * len(names) + users, return_inverse=True)
    owner, user = np.divmod(pairs, len(names))
    starts = np.searchsorted(owner, np.arange(cells.max() + 1))
    members = [[names[i] for i in group] for group in np.split(user, starts[1:])]
    return row_pair - starts[cells], members


def _first_rows(
    index: dict[str, Ints], sizes: dict[str, int], axes: tuple[str, ...], rows: Ints
) -> tuple[Ints, Ints]:
    """For each of `rows`, its flat place over `axes`, and the first of `rows` in that place."""
    place = np.ravel_multi_index(
        [index[axis][rows] for axis in axes], [sizes[axis] for axis in axes]
    )
    _, first, group = np.unique(place, return_index=True, return_inverse=True)
    return np.asarray(place), rows[first[group]]


def _spread(
    table: Table, key: Key, written: Floats, index: dict[str, Ints], sizes: dict[str, int]
) -> Floats:
    """A column as its field's array. A value that rows share may be on any of them, but once."""
    axes = ("instances",) * ("instances" in index) + FILE_AXES[key.field]
    values = key.linear(written)

    def refuse(faulty: Any, cause: Any) -> None:
        if (rows := np.flatnonzero(faulty)).size:
            raise ValueError(f"line {table.lines[rows[0]]}: {key.text} {cause(rows[0])}")

    refuse(values < 0, lambda row: key.negative(written.item(row)))
    refuse(np.isinf(values), lambda row: f"is {written[row]:g}, but must be finite")
    if key.field == "cross_gain":
        refuse(values == 0, lambda row: "must be positive")

    given = np.flatnonzero(~np.isnan(values))
    place, first = _first_rows(index, sizes, axes, given)
    source = np.arange(len(values))
    source[given] = first
    whose = " and ".join(axis[:-1] for axis in FILE_AXES[key.field])
    refuse(
        np.abs(values - values[source]) > _SAME * values,
        lambda row: (
            f"is {written[row]:.10g}, but line {table.lines[source[row]]} gives "
            f"{written[source[row]]:.10g} for the same {whose}"
        ),
    )
    array = np.full([sizes[axis] for axis in axes], np.nan)
    np.fmin.at(array.reshape(-1), place, values[given])
    refuse(np.isnan(array[tuple(index[axis] for axis in axes)]), lambda row: "has no value")
    filled: Floats = np.nan_to_num(array, nan=_FILL.get(key.field, 0.0))
    return filled
