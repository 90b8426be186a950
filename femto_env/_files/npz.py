"""NumPy archives. Nothing in one is unpickled."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from femto_env._files.fields import FORMAT, from_arrays, is_wanted
from femto_env._files.limits import check_file, check_numbers
from femto_env._memory import check_memory
from femto_env._types import Floats

_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, tokenize.TokenError


def read(path: Path) -> dict[str, Floats]:
    """The fields in the file."""
    return from_arrays(read_arrays(path, is_wanted))


def write(arrays: dict[str, Any], file: BinaryIO) -> None:
    """Write the fields and the format."""
    np.savez_compressed(file, format=FORMAT, **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo]]]:
    """An archive, and its arrays by name."""
    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            infos = (info for info in archive.infolist() if info.filename.endswith(".npy"))
            yield archive, {info.filename.removesuffix(".npy"): info for info in infos}
    except _DAMAGE as error:
        raise ValueError(f"this is not a readable NPZ archive: {error}") from None


def read_arrays(path: Path, wanted: Callable[[str], bool] = lambda _: True) -> dict[str, Any]:
    """The arrays in an archive, once their headers show that they fit. Unwanted ones are None."""
    with _opened(path) as (archive, found):
        members = {name: info for name, info in found.items() if wanted(name)}
        check_numbers(sum(_checked_count(archive, info) for info in members.values()))
        check_memory("unpacking it", sum(info.file_size for info in members.values()))
        arrays: dict[str, Any] = dict.fromkeys(found)
        for name, info in members.items():
            with archive.open(info) as member:
                arrays[name] = npy.read_array(member, allow_pickle=False)
        return arrays


def pickled_names(path: Path) -> list[str]:
    """The members of an archive that hold objects."""
    with _opened(path) as (archive, found):
        return [name for name, info in found.items() if _header_in(archive, info)[1].hasobject]


def read_array(path: Path) -> Any:
    """The array of an .npy file. It is mapped, and so takes no memory of its own."""
    size = check_file(path)
    try:
        with path.open("rb") as file:
            shape, dtype = _header(file)
    except (ValueError, *_DAMAGE) as error:
        raise ValueError(f"this is not a readable .npy file: {error}") from None
    if dtype.hasobject:
        raise ValueError(f"it holds pickled objects. {unpickling(path)}")
    if dtype.kind not in "fiuc" or not 0 < math.prod(shape) * dtype.itemsize <= size:
        raise ValueError(
            f"it must hold numbers, but claims {dtype} of shape {shape} in {size} bytes"
        )
    check_numbers(math.prod(shape))
    return np.asarray(np.load(path, "r", allow_pickle=False))


def unpickling(path: Path, member: str | None = None) -> str:
    """How the user can convert a pickle."""
    name, suffix = repr(path.name), path.suffix.lower()
    loaded = f"numpy.load({name}, allow_pickle=True)" + f"[{member!r}]" * (member is not None)
    loaded = f"torch.load({name})" if suffix in (".pt", ".pth") else loaded
    return (
        "A pickle can run code, so it is never loaded. If you trust it, convert it in Python: "
        f"data = {loaded}; numpy.save('gains.npy', data), or the part of data that has the gains"
    )


def _header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _header_in(
    archive: zipfile.ZipFile, info: zipfile.ZipInfo
) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(info) as member:
        return _header(member)


def _checked_count(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> int:
    name = info.filename.removesuffix(".npy")
    shape, dtype = _header_in(archive, info)
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled objects, which are never loaded; save plain numbers"
        )
    if math.prod(shape) * dtype.itemsize > info.file_size:
        raise ValueError(f"{name} claims the shape {shape}, but the archive holds less than that")
    return math.prod(shape)
