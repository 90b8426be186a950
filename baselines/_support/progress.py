"""Progress of long work, on standard error."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_EVERY = 15.0


@contextmanager
def progress_bar(label: str, total: float, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields `advance(amount)`. A terminal gets a bar; a log file gets a line now and then."""
    if show and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    done, logged = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        if show and time.monotonic() - logged > _LOG_EVERY:
            logged = time.monotonic()
            print(f"{label}: {done / total:.0%}", file=sys.stderr, flush=True)

    yield advance


def warn_in_one_line() -> None:
    """Show warnings as a command should: without the line of our source that raised them."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
