"""One command at a time writes to a folder, and only over its own files."""

import json
import shutil
import signal
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from baselines._support.folders import locked
from tests.commands import ONE_POLICY
from tests.processes import FEMTO, running, wait_until
from tests.sample_files import FIRST_RELEASE

DRAW = "reproduce", "--draws", 2, "--out", "out"


@pytest.mark.parametrize("command", ["compare", "sweep", "label", "train", "reproduce"])
def test_a_folder_in_use_is_refused(femto, command):
    with locked(Path("out")):
        assert "out is in use" in femto(command, "--out", "out").stderr
    assert [path.name for path in Path("out").glob("[!.]*")] == []


def test_a_second_sweep_is_refused_until_the_first_is_killed(femto):
    words = "sweep", *ONE_POLICY, "--workers", 1, "--out", "out", "--episodes"
    with running([*FEMTO, *words, 5000]) as first:
        wait_until(Path("out/manifest.json").exists)
        assert "is in use" in femto(*words, 1).stderr
        assert "is in use" in femto("report", "out").stderr
        first.send_signal(signal.SIGKILL)
        first.communicate()
    with locked(Path("out")):
        assert json.loads(Path("out/manifest.json").read_text())["parts"] == 5000


def test_no_command_overwrites_a_users_file(femto, empty_figures):
    def refused(name, *words):
        Path("out", name).write_text("mine")
        assert f"{name} would be overwritten" in femto(*words).stderr
        assert Path("out", name).read_text() == "mine"
        Path("out", name).unlink()

    Path("out").mkdir()
    compare = "compare", *ONE_POLICY, "--episodes", 2, "--out", "out"
    refused("figure3.png", *DRAW)
    refused("table.tex", *compare)
    assert femto(*compare, "--env", "FemtoAged-v0").returncode == femto(*compare).returncode == 0
    # The first comparison's own figure is gone, so a file of its name is somebody else's.
    assert not Path("out/outage.pdf").exists()
    refused("outage.pdf", "report", "out")


def test_reproduce_takes_over_the_first_releases_folder(femto, empty_figures):
    shutil.copytree(FIRST_RELEASE / "reproduced", "out")
    shutil.copytree(FIRST_RELEASE / "compare", "out", dirs_exist_ok=True)
    assert femto(*DRAW).returncode == 0
    assert [path.stat().st_size for path in Path("out").glob("*.png")] == [0] * 4
    # The comparison that shares the folder is still ours.
    assert femto("report", "out").returncode == 0


@pytest.mark.parametrize("name", ["figure4.csv", "figure4.png"])
def test_reproduce_spares_a_users_file_in_the_first_releases_folder(femto, name):
    shutil.copytree(FIRST_RELEASE / "reproduced", "out")
    mine = Path("out", name)
    if mine.suffix == ".png":
        Figure((1, 1)).savefig(mine)
    else:
        mine.write_text("users,revenue\n1,2\n")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert f"{name} would be overwritten" in femto(*DRAW).stderr
    assert {path: path.read_bytes() for path in before} == before
