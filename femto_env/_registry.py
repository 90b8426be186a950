"""The named scenarios and their Gymnasium ids."""

from typing import Any

import gymnasium

from femto_env._checks import check_choice
from femto_env._scenario import Scenario

_PAPER = Scenario()
_MIXED = _PAPER.replace(utility_spread=3.0, power_cap="-15 dBm")

SCENARIOS = {
    "Femto-v0": _PAPER,
    "FemtoMixed-v0": _MIXED,
    "FemtoDense-v0": _MIXED.replace(
        cells=10, users_per_cell=4, subchannels=25, macro_users=25, power_cap="-17 dBm"
    ),
}


def load_scenario(source: Scenario | str, **settings: Any) -> Scenario:
    """The scenario of an id, with `settings` changed. A `Scenario` is accepted too."""
    if not isinstance(source, Scenario):
        name = str(source).removeprefix("femto_env:")
        check_choice("id", name, SCENARIOS)
        source = SCENARIOS[name]
    return source.replace(**settings) if settings else source


def register() -> None:
    """Make the ids known to Gymnasium."""
    for name in SCENARIOS:
        gymnasium.register(
            name,
            entry_point="femto_env:FemtoEnv",
            vector_entry_point="femto_env:FemtoVectorEnv",
            kwargs={"scenario": name},
        )
