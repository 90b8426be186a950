"""A failed write leaves no part of a file."""

import subprocess

from tests.processes import FEMTO


def test_a_failed_write_names_the_file_and_leaves_no_part_of_it(tmp_path):
    limited = ["bash", "-c", 'ulimit -f 8; exec "$@"', "-", *FEMTO]
    words = ["label", "--count", "50", "--workers", "1", "--out", "out"]
    done = subprocess.run(limited + words, cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr.splitlines()[-1] == "error: out/parts/000000.npz: File too large"
    assert list((tmp_path / "out/parts").iterdir()) == []
