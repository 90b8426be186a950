"""Proving the optima on several cores."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

from baselines._evaluation import reference
from baselines._evaluation.held_out import HeldOut
from baselines._evaluation.referee import Referee
from baselines._solvers.limits import Limits
from baselines._support import progress
from femto_env import load_scenario
from tests.processes import running, wait_until


def test_references_are_the_same_on_one_core_and_on_two(two_cores, monkeypatch):
    # The workers are started once, and serve both scenarios.
    pools, start = [], reference.Prover._start_workers

    def start_once(prover):
        if not pools:
            start(prover)
        pools.append(prover._pool)
        prover._pool = pools[0]

    monkeypatch.setattr(reference.Prover, "_start_workers", start_once)
    monkeypatch.setattr(reference.Prover, "close", lambda prover: None)
    monkeypatch.setattr(reference.Prover, "_workers_pay", lambda p: p.cores > 1 and p._done)
    monkeypatch.setattr(reference, "_SOLVES_PER_CORE", 2)
    try:
        for env_id in ("FemtoHidden-v0", "FemtoSolar-v0"):
            held_out = HeldOut(load_scenario(env_id, rounds=3, subchannels=2), 3)
            referee = Referee({}, held_out, "oa", Limits(), with_reference=True)
            one, two = progress.as_worker(referee.play, 0), referee.play(0)
            pd.testing.assert_frame_equal(
                one.drop(columns="seconds"), two.drop(columns="seconds"), check_exact=True
            )
        assert len(pools) == 2
    finally:
        for pool in pools[:1]:
            pool.shutdown(kill_workers=True)


@pytest.mark.parametrize(("total", "seconds", "pays"), [(20, 0.1, False), (1000, 0.1, True)])
def test_only_a_long_job_starts_workers(two_cores, monkeypatch, total, seconds, pays):
    def prove(limits, item, method):
        return threading.current_thread() is not threading.main_thread(), seconds

    monkeypatch.setattr(reference, "_prove", prove)
    advanced = []
    with ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(reference.Prover, "_start_workers", lambda p: setattr(p, "_pool", pool))
        prover = reference.Prover("oa", Limits(), total, advanced.append)
        items, elsewhere, taken = zip(*prover.each(range(total)), strict=True)
    assert (items, set(taken), sum(advanced)) == (tuple(range(total)), {seconds}, total)
    assert any(elsewhere) == pays


def test_ctrl_c_ends_the_workers_with_no_traceback():
    # As from a terminal, it goes to the whole group, here while the workers are still importing.
    code = """
import joblib
from baselines._cli import main
from baselines._evaluation import reference
joblib.cpu_count, reference._TRIAL, reference._WORTH_WORKERS = lambda: 2, 0, 0
main()"""
    command = sys.executable, "-c", code, "compare", "--no-defaults", "--policy", "best-user"
    with running([*command, "--set", "rounds=5"], start_new_session=True) as process:

        def workers():
            assert process.poll() is None, process.stderr.read()
            children = psutil.Process(process.pid).children()
            return [each for each in children if "popen_loky" in " ".join(each.cmdline())]

        wait_until(lambda: len(workers()) == 2)
        os.killpg(process.pid, signal.SIGINT)
        # The workers share the pipes, so this also waits for them to end.
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in said) == (130, False), said
