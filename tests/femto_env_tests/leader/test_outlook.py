"""The futures that a rival looks ahead with."""

import numpy as np
import pytest

from femto_env import FemtoEnv
from femto_env._inner import Outlook

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def test_a_rival_looks_ahead_with_training_rows_alone():
    env = FemtoEnv(harvest_profile=np.arange(1, 961), trace_part="test")
    env.reset(seed=0)
    outlook = Outlook(env.scenario, np.random.default_rng(0))
    assert (
        outlook.inflows("energy", env.view.energy, (50, 24)).max()
        <= 672
        < env.view.energy.inflow[0]
    )
