"""What you need to write a part of your own and pass it as a scenario field."""

from femto_env._encodings import Encoding
from femto_env._radio.layout import Layout, Positions, uniform_layout
from femto_env._radio.path_loss import PathLoss, Paths, power_law

__all__ = ["Encoding", "Layout", "PathLoss", "Paths", "Positions", "power_law", "uniform_layout"]
