"""Compiling side by side."""

import re
import runpy
from unittest.mock import Mock

import pytest

from baselines._catalogue.compiled import compiled_for
from baselines._solvers.ahead import compiled_ahead
from femto_env import load_scenario

KERNEL = "from baselines._solvers import jit\n@jit.entry_point\ndef twice(x): return 2 * x"


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """A statement that compiles it, and a function that defines it anew in this process."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("baselines._solvers.ahead.cores", lambda: 2)
    (path := tmp_path / "kernels.py").write_text(KERNEL)
    statement = f"import runpy; runpy.run_path({str(path)!r}, run_name='runpy')['twice'](1)"
    return statement, lambda: runpy.run_path(str(path), run_name="runpy")["twice"]


def test_a_miss_waits_for_another_process_and_a_hit_starts_none(kernel, capsys):
    statement, define = kernel
    for said in ("Compiling for the first use", ""):
        with compiled_ahead([[statement], ["import time; time.sleep(600)"]]):
            twice = define()
            assert (twice(2), len(twice.stats.cache_hits)) == (4, 1)
        assert capsys.readouterr().err.partition(":")[0] == said


def test_if_the_others_fail_it_compiles_for_itself(kernel):
    with compiled_ahead([["1 / 0"], ["pass"]]):
        twice = kernel[1]()
        assert (twice(2), len(twice.stats.cache_misses)) == (4, 1)


def test_only_what_a_table_needs_is_compiled():
    def needs(env_id, *names):
        return str(compiled_for(load_scenario(env_id), names, None))

    assert "dual.driver" in needs("FemtoOffice-v0", "blind-solver")
    assert "dual.driver" not in needs("FemtoOffice-v0", "wmmse")
    assert "interference.driver" not in needs("FemtoHex-v0", "wmmse")


@pytest.mark.parametrize(
    ("words", "modules"),
    [
        ("label --count 1 --env FemtoSolar-v0", ["dual.driver"]),
        ("label --count 1 --method scip", []),
        ("sweep --env FemtoHex-v0 --episodes 1", ["interference.local"]),
        ("train --seeds 0..1 --env FemtoOffice-v0", ["interference.local"]),
    ],
)
def test_a_study_compiles_once_for_all_its_workers(
    femto, in_this_process, monkeypatch, words, modules
):
    compile_now = Mock(side_effect=KeyboardInterrupt)
    monkeypatch.setattr("baselines._studies.runner.compile_now", compile_now)
    femto(*words.split())
    (chains,) = compile_now.call_args.args
    assert re.findall(r"_solvers\.([\w.]+)", str(chains)) == modules
