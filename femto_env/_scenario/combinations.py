"""The ranges for which 3GPP TR 38.901 states its path losses."""

from collections.abc import Iterator
from typing import Any

_LEAST_RADIUS = 32.0
"""In a smaller macrocell, over a tenth of the base station's paths are shorter than 10 m."""


def departures(scenario: Any) -> Iterator[str]:
    """What to warn of. The formulas are used all the same."""
    carrier, radius = f"carrier is {scenario.carrier / 1e9:g} GHz", scenario.macro_radius
    if not 0.5e9 <= scenario.carrier <= 100e9:
        yield f"{carrier}, but TR 38.901 holds from 0.5 to 100 GHz"
    if scenario.building_entry == "single-frequency" and scenario.carrier > 6e9:
        yield f'{carrier}, but building_entry="single-frequency" holds below 6 GHz'
    if 2 * radius > 5000 or max(radius, 3.2 * scenario.min_distance) < _LEAST_RADIUS:
        yield f"macro_radius is {radius:g} m, but UMa holds for paths from 10 m to 5 km"
    if scenario.femto_radius > 150:
        yield f"femto_radius is {scenario.femto_radius:g} m, but InH-Office holds up to 150 m"
