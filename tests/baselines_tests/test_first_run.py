"""What a newcomer meets: the script, the compiler and its cache, and the wait for the optima."""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import joblib
import pandas as pd
import psutil
import pytest
from typer.main import get_command

from baselines._cli import app
from baselines._evaluation import reference
from baselines._evaluation.held_out import HeldOut
from baselines._evaluation.referee import Referee
from baselines._solvers.limits import Limits
from baselines._studies import runner
from baselines._studies.results_folder import ResultsFolder
from baselines._support import progress
from femto_env import load_scenario
from tests.processes import running, wait_until

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("words", "env"),
    [
        ((), "FemtoMixed-v0"),
        (("--env", "FemtoAged-v0"), "FemtoAged-v0"),
        (("--scenario", "my own.toml"), "my own.toml"),
    ],
)
def test_the_run_script_compares_on_mixed_unless_told_otherwise(tmp_path, words, env):
    for name, text in {"scripts/setup": "", ".venv/bin/femto": 'printf "%s\\n" "$@"'}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = shutil.copy(ROOT / "scripts/run", tmp_path / "scripts")
    name, *passed = subprocess.check_output([script, *words, "--seed", "3"], text=True).splitlines()
    command = get_command(app).commands[name]
    chosen = command.make_context(name, passed).params
    assert (name, chosen["env"], chosen["seed"], chosen["reference"]) == ("compare", env, 3, None)
    assert command.make_context(name, []).params["env"] == "Femto-v0"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Defines a tiny entry point anew, as another process would."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "kernels.py").write_text(
        "from baselines._solvers import jit\n@jit.entry_point\ndef twice(x): return 2 * x"
    )
    return lambda: runpy.run_path(str(tmp_path / "kernels.py"), run_name=__name__)["twice"]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "a hole": lambda data: data[:200] + bytes(100) + data[300:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(fresh_kernel, tmp_path, suffix, damage):
    fresh_kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    for hits in (0, 1):
        twice = fresh_kernel()
        assert (twice(2), len(twice.stats.cache_hits)) == (4, hits)


def test_compiling_keeps_saying_so_and_loading_the_cache_does_not(fresh_kernel, monkeypatch):
    from baselines._solvers.jit import compiling

    said = []
    monkeypatch.setattr(
        "femto_env._heartbeat.print", lambda line, **_: said.append(line), raising=False
    )
    monkeypatch.setattr("femto_env._heartbeat._FIRST_BEAT", 0.001)
    monkeypatch.setattr("femto_env._heartbeat._BEAT_EVERY", 0.001)
    with compiling("it"):
        fresh_kernel()(1)
        wait_until(lambda: len(said) >= 3)
    assert all(re.fullmatch(r"Compiling it for its first use: \d+ s so far", s) for s in said)
    said.clear()
    with compiling("it"):
        fresh_kernel()(1)
    assert said == []


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)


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


def test_a_studys_workers_start_no_processes_of_their_own(two_cores, monkeypatch, tmp_path):
    written = []
    monkeypatch.setattr(ResultsFolder, "write", lambda folder, index, part: written.append(part))
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(runner.Workers, "pool", lambda *_: nullcontext((pool, lambda: 1)))
        for workers in (runner.Workers(), runner.Workers(scheduler="unused")):
            runner.run_parts(_cores_of_a_prover, 1, ResultsFolder(tmp_path), workers)
    assert (written, _cores_of_a_prover(0)) == ([1, 1], 2)


def _cores_of_a_prover(index):
    return reference.Prover("oa", Limits(), 1000, print).cores
