"""The parts of a scenario that you can replace, and the built-in ones to start from."""

from femto_env._leader.encodings import Encoding
from femto_env._radio.fading import Fading, Rayleigh
from femto_env._radio.layout import Layout, Positions, uniform_layout
from femto_env._radio.mobility import Mobility, back_and_forth
from femto_env._radio.path_loss import PathLoss, Paths, power_law
from femto_env._radio.tr38901 import tr38901

__all__ = [
    "Encoding",
    "Fading",
    "Layout",
    "Mobility",
    "PathLoss",
    "Paths",
    "Positions",
    "Rayleigh",
    "back_and_forth",
    "power_law",
    "tr38901",
    "uniform_layout",
]
