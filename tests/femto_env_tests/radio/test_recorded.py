"""Episodes that are given to `reset`."""

from dataclasses import replace

import pytest

from femto_env import FemtoEnv
from tests.instances import BOTH, episode_of


def test_an_episode_from_elsewhere_says_what_it_lacks():
    bare = replace(episode_of(), busy=None)
    with pytest.warns(UserWarning, match="does not say who is busy"):
        FemtoEnv(**BOTH).reset(options={"episode": bare})
    with pytest.warns(UserWarning, match="holds no reports"):
        FemtoEnv(**BOTH, report_delay=1).reset(options={"episode": episode_of()})
    for setting in ({"estimation_error": 0.1}, {"cell_interference": True}):
        with pytest.raises(ValueError, match=f"{next(iter(setting))} cannot apply to an episode"):
            FemtoEnv(**BOTH, **setting).reset(options={"episode": bare})
