"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_kernels: list[Callable[..., Any]] = []


def fingerprint() -> str:
    """Changes with the source of any kernel so far, and with any number that one reads.

    Numba itself watches only the file of the function that it caches, and compiles global
    constants in, whichever module they came from.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    for function in _kernels:
        for name in function.__code__.co_names:
            if isinstance(value := function.__globals__.get(name), Number):
                digest.update(f"{name}={value!r}".encode())
    return digest.hexdigest()


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    _kernels.append(function)
    jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, jit(function))


def inlined(function: Function) -> Function:
    """A kernel with one caller. Compiling it apart would optimise all that it calls once more."""
    _kernels.append(function)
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
