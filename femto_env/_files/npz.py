"""NumPy archives. Nothing in one is unpickled."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from femto_env._checks import check_links
from femto_env._files.fields import FORMAT, from_arrays
from femto_env._files.limits import (
    MAX_BINARY_BYTES,
    MAX_UNPACKED_BYTES,
    check_file,
    check_numbers,
    check_size,
)
from femto_env._types import Floats

_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, tokenize.TokenError


def read(path: Path) -> dict[str, Floats]:
    """The fields in the file."""
    return from_arrays(read_arrays(path))


def write(arrays: dict[str, Any], file: BinaryIO) -> None:
    """Write the fields and the format."""
    np.savez_compressed(file, format=FORMAT, **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Every array in an archive, once their headers have been found within the limits."""
    check_file(path, MAX_BINARY_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
            unpacked = sum(info.file_size for info in members)
            check_size("the archive unpacks to", unpacked, MAX_UNPACKED_BYTES)
            check_numbers(sum(_checked_count(archive, info) for info in members))
            arrays = {}
            for info in members:
                with archive.open(info) as member:
                    name = info.filename.removesuffix(".npy")
                    arrays[name] = npy.read_array(member, allow_pickle=False)
            return arrays
    except _DAMAGE as error:
        raise ValueError(f"this is not a readable NPZ archive: {error}") from None


def _checked_count(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> int:
    name = info.filename.removesuffix(".npy")
    with archive.open(info) as member:
        first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled objects, which are never loaded; save plain numbers"
        )
    if len(shape) >= 3:
        check_links(shape[-3:])
    if math.prod(shape) * dtype.itemsize > info.file_size:
        raise ValueError(f"{name} claims the shape {shape}, but the archive holds less than that")
    return math.prod(shape) * (2 if dtype.kind == "c" else 1)
