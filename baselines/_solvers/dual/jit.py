"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()
"""Changes with any kernel. Numba itself watches only the file of the function that it caches."""


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, jit(function))


def inlined(function: Function) -> Function:
    """A kernel with one caller. Compiling it apart would optimise all that it calls once more."""
    return cast(Function, njit(error_model="numpy", inline="always")(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, without the GIL, and cache it on disk."""
    jit = partial(njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    try:
        compiled = jit(cache=True)(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        compiled = jit()(function)
    return cast(Function, compiled)
