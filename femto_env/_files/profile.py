"""A measured profile: a table with a row for each round."""

import re
from pathlib import Path

import numpy as np

from femto_env._checks import check_entries
from femto_env._files.limits import MAX_SMALL_BYTES
from femto_env._files.table import read_table
from femto_env._files.text import naming, plain_name
from femto_env._types import Floats

_WATTS = {"kw": 1e3, "w": 1.0, "mw": 1e-3, "uw": 1e-6, "μw": 1e-6, "nw": 1e-9}
_DECIBELS = {"dbm": 30.0, "dbw": 0.0}


def load_profile(path: Path, word: str) -> Floats:
    """(T, columns), from the columns named after `word`. A unit of power is converted."""
    with naming(path):
        table = read_table(
            path,
            MAX_SMALL_BYTES,
            lambda names: any(_is_column(plain_name(name), word) for name in names),
            f"{word}, or {word}_1, {word}_2 and so on for the cells",
        )
        indices = [at for at, name in enumerate(table.header) if _is_column(name, word)]
        columns = []
        for index, values in zip(indices, table.numbers(indices), strict=True):
            name = table.header[index]
            if np.isnan(values).any():
                raise ValueError(f"line {table.lines[np.isnan(values).argmax()]}: {name} is blank")
            unit = name.rpartition("_")[2]
            if unit in _DECIBELS:
                values = 10 ** ((values.clip(max=300) - _DECIBELS[unit]) / 10)
            check_entries(name, values, values >= 0, "non-negative")
            columns.append(values * _WATTS.get(unit, 1.0))
        return np.stack(columns, -1)


def _is_column(name: str, word: str) -> bool:
    units = "|".join([*_WATTS, *_DECIBELS])
    return bool(re.fullmatch(rf"{word}(_?\d+)?(_({units}))?", name))
