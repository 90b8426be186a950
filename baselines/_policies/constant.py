"""The floor that a learned policy must clear: one action, whatever the observation."""

import numpy as np

from femto_env import Scenario
from femto_env._inner import Floats


class Constant:
    """Equal scores, every share at its top, and no mark-up."""

    action_encoding = "share"

    def __init__(self, scenario: Scenario) -> None:
        cells, users, subchannels = scenario.shape
        rows = np.zeros((cells, users + 1 + scenario.imperfect, subchannels), np.float32)
        rows[:, users] = 1
        self._action = rows.ravel()

    def predict(self, observation: Floats) -> tuple[Floats, None]:
        return self._action, None
