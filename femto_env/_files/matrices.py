"""Stacks of K×K gain matrices, as papers on power control save them."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from femto_env._checks import check_choice
from femto_env._files import matlab, npz
from femto_env._files.delimited import listed
from femto_env._files.text import naming, plain_name
from femto_env._types import Floats

_READERS: dict[str, Callable[[Path, Callable[[str], bool]], dict[str, Any]]] = {
    ".npz": npz.read_arrays,
    **dict.fromkeys((".mat", ".h5", ".hdf5"), matlab.read_arrays),
}


def matrix_names(path: Path) -> list[str]:
    """The variables that could be gain matrices, in a file that has no gains by our names."""
    with suppress(ValueError, KeyError, OSError):
        read = _READERS[path.suffix.lower()]
        names = map(plain_name, read(path, lambda _: False))
        if {"sinr_gain", "own_gain", "own_channel"}.isdisjoint(names):
            return [name for name, array in read(path, bool).items() if _is_square(array)]
    return []


def read_matrices(path: Path, variable: str | None, stack: str | None) -> Floats:
    """(T, K, K). `stack` says whether the "first" or the "last" axis counts the matrices."""
    with naming(path):
        if path.suffix.lower() not in _READERS:
            raise ValueError(f"gain matrices are read from {', '.join(_READERS)}")
        arrays = _READERS[path.suffix.lower()](path, lambda name: variable in (None, name))
        if variable is None:
            names = [name for name, array in arrays.items() if _is_square(array)]
            if len(names) != 1:
                raise ValueError(f"say which variable holds the gains; it has {listed([*arrays])}")
            (variable,) = names
        check_choice("variable", variable, arrays)
        if not _is_square(gains := arrays[variable]):
            found = f"has shape {gains.shape}" if isinstance(gains, np.ndarray) else "is no array"
            raise ValueError(f"{variable} must be numbers, K×K or a stack of those, but {found}")
        return gains[None] if gains.ndim == 2 else _stacked_first(variable, gains, stack)


def _stacked_first(name: str, gains: Floats, stack: str | None) -> Floats:
    first, middle, last = gains.shape
    if stack is None and first == middle == last > 1:
        warnings.warn(
            f"{name} is {first}×{middle}×{last}, and its first axis is taken to count the "
            "matrices; if the last one does, add --stack last",
            stacklevel=1,
        )
    stack = stack or ("first" if middle == last else "last")
    check_choice("stack", stack, ("first", "last"))
    return gains if stack == "first" else np.moveaxis(gains, -1, 0)


def _is_square(array: Any) -> bool:
    numbers = isinstance(array, np.ndarray) and array.dtype.kind in "fiuc" and array.size > 1
    return numbers and array.ndim in (2, 3) and array.shape[1] in (array.shape[0], *array.shape[2:])
