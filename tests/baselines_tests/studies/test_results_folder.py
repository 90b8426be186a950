"""Damaged parts are made again, and changed settings cannot resume."""

import json
from pathlib import Path

import numpy as np
import pytest

import femto_env
from baselines._support import provenance

LABEL = "label", "--count", 5, "--workers", 1, "--out", "out"


def test_a_damaged_part_is_made_again_and_records_its_versions(femto, in_this_process):
    femto(*LABEL)
    part, manifest = Path("out/parts/000000.npz"), Path("out/manifest.json")
    whole = femto_env.load_trace(part)
    part.write_bytes(part.read_bytes()[:-100])
    manifest.write_text(manifest.read_text().replace(f'"{np.__version__}"', '"1.0"'))
    with pytest.warns(UserWarning) as said:
        assert "Ran 1 of 1" in femto(*LABEL).stdout
    assert "numpy was 1.0" in str(said[0].message) and "is damaged" in str(said[1].message)
    assert femto_env.load_trace(part) == whole
    assert json.loads(str(np.load(part)["versions"])) == provenance.versions()


def test_a_failed_start_can_be_corrected_but_a_changed_policy_cannot_resume(
    femto, empty_figures, in_this_process
):
    words = "sweep", "--no-defaults", "--episodes", 1, "--set", "rounds=1", "--reference", "dual"
    Path("edited.py").write_text("import baselines\nf = baselines.load_policy('best-user')\n")
    assert "has no 'g'" in femto(*words, "--policy", "edited:g").stderr
    assert femto(*words, "--policy", "edited:f").returncode == 0
    Path("edited.py").write_text("import baselines\nf = baselines.load_policy('random')\n")
    assert "other settings (policies" in femto(*words, "--policy", "edited:f").stderr
    assert "holds other files" in femto(*words, "--policy", "random", "--out", ".").stderr
