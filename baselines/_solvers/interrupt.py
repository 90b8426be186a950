"""Native code that Ctrl-C and a deadline can stop."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

_POLL = 0.005


def run_stoppable(
    work: Callable[[], object], stop: Callable[[], object], expired: Callable[[], object] = bool
) -> None:
    """Run `work`, which must release the GIL, and `stop` it on Ctrl-C or once `expired()`.

    Python handles signals only between bytecodes of the main thread, so that thread just waits.
    """
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            while not future.done() and not expired():
                wait([future], _POLL)
        finally:
            while not future.done():
                stop()
                wait([future], _POLL)
    future.result()
