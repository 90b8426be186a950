"""The mean gain of a radio path."""

from femto_env._scenario.fields import Scenario
from femto_env._scenario.protocols import Paths
from femto_env._types import Floats


def power_law(paths: Paths, scenario: Scenario) -> Floats:
    """The paper's d^-β, with log-normal shadowing if the scenario has any."""
    gain = paths.distance**-scenario.path_loss_exponent
    return gain * 10 ** (paths.shadow * (scenario.shadowing / 10)) if scenario.shadowing else gain
