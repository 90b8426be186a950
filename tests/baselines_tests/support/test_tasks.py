"""Tasks in this process and in workers."""

import os
import sys
import time
from contextlib import closing
from functools import partial

import pytest

from baselines._support import tasks
from baselines._support.tasks import Task, TaskRunner


@pytest.fixture(autouse=True)
def at_once(two_cores, monkeypatch, cache_folder):
    monkeypatch.setattr(tasks, "_FIRST_WORKER", 0)


def test_a_killed_worker_is_an_error_that_says_so():
    def wait(advance):
        while runner._error is None:
            time.sleep(0.02)

    first, moved = Task(lambda advance: os.getpid(), size=3), []
    last = Task(lambda advance, pid: os._exit(1), after=first)
    with (
        closing(runner := TaskRunner(moved.append, partial(bool, 1))),
        pytest.raises(RuntimeError, match="worker process was killed"),
    ):
        runner.run([Task(wait, local=True), first, last])
    assert first.result != os.getpid() and sum(moved) == 3


def test_a_worker_that_fails_its_test_gets_no_task():
    with closing(runner := TaskRunner(bool, partial(bool, 0))):
        assert runner._started() is None and len(runner._pools) == 1


def test_a_worker_that_grows_as_it_loads_the_solvers_is_not_replaced():
    def grow():
        sys.loaded = b"x" * 400_000_000
        # Loky looks for a leak at most once a second.
        time.sleep(1.1)
        return os.getpid()

    with closing(runner := TaskRunner(bool, partial(bool, 1))):
        pool = runner._started()
        assert pool.submit(grow).result() == pool.submit(os.getpid).result()
