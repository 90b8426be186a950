"""Runs tasks in this process. If they last a while, a worker starts on each further core.

This process never waits for a worker to start, so short work loses nothing.
"""

import math
import os
import pickle
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any

from baselines._support.progress import (
    THREAD_LIMITS,
    as_worker,
    cores,
    ctrl_c_held,
    is_loading,
    start_worker,
)

Advance = Callable[[float], Any]
_FIRST_WORKER, _NEXT_WORKER = 0.5, 0.1
"""The seconds until the first worker is started, and between further workers."""


@dataclass(eq=False)
class Task:
    """A call of `work(advance)`, or of `work(advance, after.result)` once `after` is done.

    Attributes:
        size: The sum of what `work` passes to `advance`, which moves the progress bar.
        local: Whether it must run in this process. Such tasks run in their order.
    """

    work: Callable[..., Any]
    size: float = 0
    after: "Task | None" = None
    local: bool = False
    done: bool = False
    result: Any = None

    def bound(self, advance: Advance) -> Callable[[], Any]:
        """The call, with its arguments."""
        return partial(self.work, advance, *([] if self.after is None else [self.after.result]))


class TaskRunner:
    """Runs tasks. Closing it ends the workers, even in the middle of a task.

    Args:
        entry_test: A worker gets tasks only if this returns True there. With None, none is started.
    """

    def __init__(self, advance: Advance, entry_test: Callable[[], bool] | None) -> None:
        self.advance, self._entry_test = advance, entry_test
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._waiting: list[Task] = []
        self._pools: list[Any] = []
        self._error: BaseException | None = None
        self._threads = 0

    def run(self, tasks: Sequence[Task]) -> None:
        """Run the tasks, starting them in order, and set the `result` of each."""
        with self._changed:
            self._waiting += [task for task in tasks if not task.done]
            shared = sum(not task.local for task in self._waiting[1:])
            self._changed.notify_all()
        while self._entry_test and self._threads < min(shared, cores() - 1):
            delay = _FIRST_WORKER + _NEXT_WORKER * self._threads
            arguments = self._serve, delay
            threading.Thread(target=copy_context().run, args=arguments, daemon=True).start()
            self._threads += 1
        while True:
            with self._changed:
                while self._error is None and (task := self._take(True)) is None:
                    if all(each.done for each in tasks):
                        return
                    self._changed.wait(1)
                    self.advance(0)
                if self._error is not None:
                    raise self._error
            assert task is not None
            self._finish(task, task.bound(self.advance)())

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        for pool in self._pools:
            pool.shutdown(kill_workers=True)

    def _take(self, here: bool) -> Task | None:
        for task in self._waiting:
            if (here or not task.local) and (task.after is None or task.after.done):
                self._waiting.remove(task)
                return task
        return None

    def _finish(self, task: Task, result: Any) -> None:
        with self._changed:
            task.result, task.done = result, True
            self._changed.notify_all()

    def _serve(self, delay: float) -> None:
        """The thread that starts one worker, and hands it one task after another."""
        # While this process compiles, a worker would only compile the same code.
        while not self._closed.wait(delay) and is_loading():
            delay = _NEXT_WORKER
        if self._closed.is_set() or (pool := self._started()) is None:
            return
        try:
            while True:
                with self._changed:
                    while not self._closed.is_set() and (task := self._take(False)) is None:
                        self._changed.wait()
                    if self._closed.is_set() or task is None:
                        return
                result = pool.submit(as_worker, task.bound(bool)).result()
                self.advance(task.size)
                self._finish(task, result)
        except BaseException as error:
            killed = RuntimeError("a worker process was killed, perhaps for lack of memory")
            with self._changed:
                self._error = killed if isinstance(error, BrokenExecutor) else error
                self._changed.notify_all()

    def _started(self) -> Any:
        """A pool of one worker that has passed the test, or else None."""
        # Unlike the standard library's workers, loky's do not run the caller's script again.
        import cloudpickle
        from joblib.externals.loky import ProcessPoolExecutor

        try:
            pickled = cloudpickle.dumps(self._entry_test)
            threads = {name: os.environ.get(name, "1") for name in THREAD_LIMITS}
            with self._changed, ctrl_c_held():
                if self._closed.is_set():
                    return None
                pool = ProcessPoolExecutor(
                    1, initializer=_set_up_worker, initargs=(os.getpid(),), env=threads
                )
                self._pools.append(pool)
                answer = pool.submit(_passes, pickled)
            return pool if answer.result() else None
        except Exception:  # This process can do all the work, whatever keeps a worker from it.
            return None


def _set_up_worker(command: int) -> None:
    """Set up a worker, and keep loky from replacing it with one that has not passed the test.

    Loky takes a growth of 300 MB for a memory leak, and loading the solvers can add that much.
    """
    from joblib.externals.loky import process_executor

    vars(process_executor)["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    start_worker(command)


def _passes(pickled: bytes) -> bool:
    return bool(pickle.loads(pickled)())
