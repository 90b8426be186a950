"""The named scenarios and their Gymnasium ids."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium

from femto_env._checks import check_choice
from femto_env._files.atomic import PathLike
from femto_env._files.instances import SUFFIXES
from femto_env._files.text import naming
from femto_env._game.instance import Instance, InstanceBatch
from femto_env._scenario.fields import Scenario
from femto_env._scenario.toml import read_settings

ScenarioLike = Scenario | PathLike | Mapping[str, Any] | Sequence[Instance]

_PAPER = Scenario()
_MIXED = _PAPER.replace(utility_spread=3.0, power_cap="-15 dBm")
_BURSTY = _MIXED.replace(power_cap="20 dBm", busy_share=0.25)
_AGED = _PAPER.replace(fading_correlation=0.9, report_delay=1)
_URBAN = _PAPER.replace(
    path_loss="3gpp",
    macro_power="46 dBm",
    noise_density="-165 dBm/Hz",
    macro_radius=250.0,
    interference_cap="-121 dBm",
    power_cap="0 dBm",
    utility_spread=3.0,
    fading_correlation="jakes",
    delay_spread="100 ns",
    user_speed="3 km/h",
    macro_user_speed="3 km/h",
    report_delay=1,
    estimation_error=0.01,
)
_OFFICE = _PAPER.replace(
    cells=6,
    layout="office",
    neighbour_reports=True,
    objective="welfare",
    path_loss="3gpp",
    building_entry="single-frequency",
    macro_power="46 dBm",
    noise_density="-165 dBm/Hz",
    macro_radius=250.0,
    interference_cap="-130 dBm",
    power_cap="24 dBm",
    utility_spread=3.0,
)
_SCHEDULED = _OFFICE.replace(
    utility_spread=1.0, fading_correlation=0.9, sinr_cap="30 dB", action="power"
)
_LINKS = _PAPER.replace(
    macro_users=0,
    users_per_cell=1,
    subchannels=1,
    neighbour_reports=True,
    objective="sum-rate",
    action="power",
)
_HEX = _LINKS.replace(
    cells=19,
    layout="hexagons",
    femto_radius=400.0,
    min_distance=35.0,
    path_loss="lte",
    shadowing=10.0,
    power_cap="38 dBm",
    noise_power="-114 dBm",
    doppler="10 Hz",
    round_length="20 ms",
    sinr_cap="30 dB",
)
_PAIRS = _LINKS.replace(
    cells=50,
    layout="pairs",
    macro_radius=250.0,
    femto_radius=65.0,
    min_distance=2.0,
    path_loss="p1411",
    carrier="2.4 GHz",
    own_link_gain=2.5 - 6.0,
    power_cap="40 dBm",
    noise_density="-169 dBm/Hz",
    bandwidth="5 MHz",
    fading="none",
    rounds=1,
)

SCENARIOS = {
    "Femto-v0": _PAPER,
    "FemtoMixed-v0": _MIXED,
    "FemtoDense-v0": _MIXED.replace(
        cells=10, users_per_cell=4, subchannels=25, macro_users=25, power_cap="-17 dBm"
    ),
    "FemtoAged-v0": _AGED,
    "FemtoGuarded-v0": _AGED.replace(over_cap="outage"),
    "FemtoHidden-v0": _MIXED.replace(private_utility=True, utility_drift=0.1),
    "FemtoUrban-v0": _URBAN,
    "FemtoUrban-v1": _URBAN.replace(building_entry="single-frequency", interference_cap="-130 dBm"),
    "FemtoSolar-v0": _BURSTY.replace(harvest="-25 dBm", harvest_share=0.4),
    "FemtoBudget-v0": _BURSTY.replace(credit=7.5e-13),
    "FemtoOffice-v0": _OFFICE,
    "FemtoOfficeAged-v0": _OFFICE.replace(fading_correlation=0.9, report_delay=1),
    "FemtoHex-v0": _HEX,
    "FemtoPairs-v0": _PAIRS,
    "FemtoFair-v0": _SCHEDULED.replace(objective="fairness"),
    "FemtoDeadline-v0": _SCHEDULED.replace(objective="delivered"),
}


def load_scenario(source: ScenarioLike, **settings: Any) -> Scenario:
    """The scenario of an id, a mapping, a TOML file or a trace, with `settings` changed.

    A mapping holds fields of `Scenario`. Under "base" or "scenario" it may say what they change.
    """
    if isinstance(source, Mapping):
        fields = dict(source)
        base = fields.pop("base" if "base" in fields else "scenario", "Femto-v0")
        source = load_scenario(base, **fields)
    elif isinstance(source, (InstanceBatch, list, tuple)):
        source = Scenario(trace=source)
    elif not isinstance(source, Scenario):
        name = str(source).removeprefix("femto_env:")
        path = Path(name)
        if path.suffix.lower() == ".toml":
            source = _from_toml(path)
        elif path.suffix.lower() in SUFFIXES:
            source = Scenario(trace=path)
        else:
            check_choice("id", name, SCENARIOS)
            source = SCENARIOS[name]
    return source.replace(**settings) if settings else source


def _from_toml(path: Path) -> Scenario:
    with naming(path):
        settings = read_settings(path)
        base = settings.pop("base", "Femto-v0")
        check_choice("base", base, SCENARIOS)
        try:
            return SCENARIOS[base].replace(**settings)
        except TypeError as error:
            raise ValueError(error) from None


def register() -> None:
    """Make the ids known to Gymnasium."""
    for name in SCENARIOS:
        gymnasium.register(
            name,
            entry_point="femto_env:FemtoEnv",
            vector_entry_point="femto_env:FemtoVectorEnv",
            kwargs={"scenario": name},
        )
