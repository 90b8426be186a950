"""What `femto train` refuses."""

import pytest

from tests.instances import OFFICE


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--set cells=5..2", "from low to high"),
        ("--set cells=0..2", "cells must be at least 1"),
        ("--set action=price..share", "action cannot be a range"),
        ("--set report_delay=0..2", "both a perfect view and an imperfect one"),
        ("--set cells=2..3 --policy mlp", "only for the shared policy"),
        ("--algo gradient --policy mlp", "only the shared policy"),
    ],
)
def test_what_cannot_be_trained_is_refused(femto, words, cause):
    assert cause in femto("train", *words.split()).stderr


def test_the_shared_policy_for_stores_refuses_neighbours(femto):
    done = femto("train", "--env", OFFICE, "--set", "harvest=0dBm")
    assert done.returncode and "cannot use neighbour_reports" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train --gamma 0.9", "gamma needs stores"),
        ("train --env FemtoSolar-v0 --algo sac", "no critic for harvest or credit"),
        ("compare --no-defaults --policy ppo@FemtoSolar-v0", "trained with stores"),
    ],
)
def test_what_does_not_fit_is_refused(femto, words, cause):
    assert cause in femto(*words.split()).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seeds 3", "a range such as 0..4"),
        ("--seeds 4..1", "number of --seeds"),
        ("--seeds 0..1 --seed 2", "not both"),
    ],
)
def test_seeds_that_make_no_sense_are_refused(femto, words, cause):
    assert cause in femto("train", *words.split()).stderr
