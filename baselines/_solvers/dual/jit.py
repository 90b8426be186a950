"""How the kernels are compiled and cached."""

import gc
import hashlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_kernels: list[Callable[..., Any]] = []


def fingerprint(files: Iterable[Path] = ()) -> str:
    """Changes with these source files, by default this folder's, and any number their kernels read.

    Numba itself watches only the file of the function that it caches, and compiles global
    constants in, whichever module they came from.
    """
    digest = hashlib.sha256()
    paths = sorted(files or Path(__file__).parent.glob("*.py"))
    for path in paths:
        digest.update(path.read_bytes())
    own = (function for function in _kernels if Path(function.__code__.co_filename) in paths)
    for function in sorted(own, key=lambda each: (each.__module__, each.__name__)):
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


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """Around a first call. If the cache lacks the kernels, say why it takes a while."""
    notice = f"Compiling {what}. This happens once, and takes up to half a minute."
    timer = threading.Timer(3.0, print, [notice], {"file": sys.stderr, "flush": True})
    timer.start()
    collecting = gc.isenabled()
    try:
        # Otherwise the collector keeps walking the compiler's objects, most of them still in use.
        gc.disable()
        yield
    finally:
        timer.cancel()
        if collecting:
            gc.enable()
