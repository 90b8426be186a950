"""A Gymnasium environment for interference pricing in a spectrum-sharing femtocell network."""

from femto_env import _registry
from femto_env._env import FemtoEnv
from femto_env._files.instances import load_instance, load_trace, save_instance, save_trace
from femto_env._game import Outcome, play
from femto_env._instance import Instance, InstanceBatch
from femto_env._registry import load_scenario
from femto_env._scenario import Scenario
from femto_env._vector import FemtoVectorEnv

__version__ = "0.2.0"

__all__ = [
    "FemtoEnv",
    "FemtoVectorEnv",
    "Instance",
    "InstanceBatch",
    "Outcome",
    "Scenario",
    "load_instance",
    "load_scenario",
    "load_trace",
    "play",
    "save_instance",
    "save_trace",
]

_registry.register()
