"""A scenario's settings: their units, and their refusals."""

import gymnasium
import pytest

from femto_env import Scenario


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"power_cup": 1}, "did you mean 'power_cap'"),
        ({"cells": 0}, "cells must be at least 1"),
        ({"cells": 2.5}, "cells must be a whole number"),
        ({"power_cap": -15}, 'write "-15 dBm"'),
        ({"power_cap": "3 MHz"}, "power_cap must be a number with one of the units"),
        ({"bandwidth": float("nan")}, "bandwidth must be above 0"),
        ({"users_per_cell": [1, 2]}, "lists 2 cells, but cells is 3"),
        ({"action": "shares"}, "did you mean 'share'"),
        ({"fading_correlation": 2}, "from -1 to 1"),
        ({"utility_drift": 0.1}, "needs a utility_spread"),
        ({"cells": 10**6, "subchannels": 10**6}, "past the limit"),
        ({"cells": 3, "sites": [[0, 0]]}, "cells is 3, but 1 in the sites"),
        ({"cells": 2000, "cell_interference": True}, "past the limit"),
    ],
)
def test_a_bad_setting_names_the_field(settings, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gymnasium.make("Femto-v0", **settings)


def test_a_scenario_is_frozen_and_reads_units():
    scenario = Scenario(power_cap="100 mW", bandwidth="0.01 GHz", macro_power="-10 dBW")
    assert scenario == Scenario()
    with pytest.raises(AttributeError):
        scenario.cells = 4
