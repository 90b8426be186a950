"""MATLAB files up to version 7."""

import math
import struct
import zlib
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from femto_env._checks import check_links
from femto_env._files.fields import FILE_AXES, FORMAT, STORE_AXES, from_arrays
from femto_env._files.limits import (
    MAX_BINARY_BYTES,
    MAX_UNPACKED_BYTES,
    check_file,
    check_numbers,
    check_size,
)
from femto_env._types import Floats, Shape

_NUMERIC = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_COMPRESSED = 15
_PIECE = 2**14


def read(path: Path, stacked: bool) -> dict[str, Floats]:
    """The fields in the file. `stacked` says which axes MATLAB may have dropped."""
    from scipy.io import loadmat, whosmat

    check_file(path, MAX_BINARY_BYTES)
    with path.open("rb") as file:
        header = file.read(128)
        if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise ValueError("this is a v7.3 file; in MATLAB, save it again with save(name, '-v7')")
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("this is no version 5 to 7 MATLAB file; use save(name, '-v7')")
        variables = _parsed(whosmat, file)
        numeric = {name: shape for name, shape, kind in variables if kind in _NUMERIC}
        if not numeric:
            raise ValueError(
                "the file has no numeric arrays; for a struct s, use save(name, '-struct', 's')"
            )
        check_numbers(sum(map(math.prod, numeric.values())))
        for shape in numeric.values():
            if len(shape) >= 3:
                check_links(shape[1:] if stacked else shape[-3:])
        _parsed(partial(_check_unpacked, order="<" if header[126:] == b"IM" else ">"), file)
        # Cells and structs, which can nest without limit, are never parsed.
        arrays = _parsed(partial(loadmat, variable_names=list(numeric)), file)
    content = {name: arrays.get(name, f"a MATLAB {kind}") for name, _, kind in variables}
    return from_arrays(content, partial(_restore_shapes, stacked=stacked))


def write(arrays: dict[str, Floats], file: Any) -> None:
    """Write the fields and the format."""
    from scipy.io import savemat

    savemat(file, {"format": FORMAT, **arrays}, do_compression=True)


def _parsed(parse: Any, file: BinaryIO) -> Any:
    file.seek(0)
    try:
        return parse(file)
    except Exception as error:  # SciPy's reader raises many kinds on a damaged file.
        raise ValueError(f"cannot read this MATLAB file: {error}") from None


def _check_unpacked(file: BinaryIO, order: str) -> None:
    """Count what the compressed variables really hold, without keeping it."""
    file.seek(128)
    total = 0
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end, stream = file.tell() + size, zlib.decompressobj()
        while kind == _COMPRESSED and (piece := file.read(min(_PIECE, end - file.tell()))):
            total += len(stream.decompress(piece))
            check_size("it unpacks to over", total, MAX_UNPACKED_BYTES)
        file.seek(end)


def _restore_shapes(fields: dict[str, Floats], stacked: bool) -> dict[str, Floats]:
    """MATLAB drops trailing axes of length 1, and gives scalars and vectors two axes."""
    gain = fields["sinr_gain" if "sinr_gain" in fields else "own_gain"]
    # A trace of one subchannel has three axes too, but then its cross gains do not end in N.
    cross = fields["cross_gain"].shape
    stacked &= not (gain.ndim == 3 and gain.shape[2] > 1 and cross == gain.shape[::2])
    stacked |= gain.ndim > 3 or not fields.keys().isdisjoint(STORE_AXES)
    axes = ("instances",) * stacked + FILE_AXES["sinr_gain"]
    sizes = dict(zip(axes, (*gain.shape, 1, 1), strict=False))
    restored = {}
    for name, array in fields.items():
        own = tuple(sizes[axis] for axis in FILE_AXES[name])
        shapes = [(sizes["instances"], *own), own] if "instances" in sizes else [own]
        fitting = [shape for shape in shapes if _same(array.shape, shape)]
        scalar = () if array.size == 1 else array.shape
        restored[name] = array.reshape(fitting[0] if fitting else scalar)
    return restored


def _same(stored: Shape, wanted: Shape) -> bool:
    """Whether the shapes differ only in trailing ones, or are a row and a column of one length."""
    vectors = len(stored) == 2 and 1 in stored and sum(size > 1 for size in wanted) <= 1
    if vectors:
        return math.prod(stored) == math.prod(wanted)
    return (*stored, 1, 1, 1)[:4] == (*wanted, 1, 1, 1)[:4] and len(stored) <= 4
