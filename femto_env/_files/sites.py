"""Femtocell sites from a table of metres, or of latitudes and longitudes."""

import math
from pathlib import Path

import numpy as np

from femto_env._files.limits import MAX_SMALL_BYTES
from femto_env._files.table import read_table
from femto_env._files.text import naming, read_text
from femto_env._types import Floats

# East, then north.
_COLUMNS = {
    "local": (("x", "x_m"), ("y", "y_m")),
    "degrees": (
        ("longitude", "lon", "long", "lng", "longitude_deg", "lon_deg"),
        ("latitude", "lat", "latitude_deg", "lat_deg"),
    ),
    "map": (("easting", "easting_m"), ("northing", "northing_m")),
}
MAX_RADIUS = 50_000.0
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


def load_sites(path: Path) -> Floats:
    """(K, 2) metres east and north of the macro base station."""
    with naming(path):
        wanted = "x and y in metres, easting and northing, or latitude and longitude"
        table = read_table(
            read_text(path, MAX_SMALL_BYTES), lambda names: bool(_kinds(names)), wanted
        )
        kind, *others = _kinds(table.header)
        if others and kind == "local":
            raise ValueError(
                f"line {table.header_line} has x and y, and other coordinates too; keep one pair"
            )
        columns = []
        for names in _COLUMNS[kind]:
            found = [index for index, name in enumerate(table.header) if name in names]
            if len(found) > 1:
                raise ValueError(f"line {table.header_line}: two columns give {names[0]}")
            columns += found
        values = table.numbers(columns)
        limits = (360, 90) if kind == "degrees" else (1e8, 1e8)
        for index, column, limit in zip(columns, values, limits, strict=True):
            if (rows := np.flatnonzero(~(np.abs(column) <= limit))).size:
                raise ValueError(
                    f"line {table.lines[rows[0]]}: {table.header[index]} is "
                    f"{table.rows[rows[0]][index]!r}, but must be a number within ±{limit:g}"
                )

        points = _projected(*values) if kind == "degrees" else np.stack(values, -1)
        # An origin far from every site is that of a map, and not the base station.
        if kind != "local" or np.hypot(*points.T).min() > MAX_RADIUS:
            points -= (points.min(0) + points.max(0)) / 2
        if np.hypot(*points.T).max() > MAX_RADIUS:
            stray = np.hypot(*(points - np.median(points, 0)).T).argmax()
            raise ValueError(
                f"line {table.lines[stray]}: this site is too far from the others for one "
                f"macrocell, whose radius is at most {MAX_RADIUS / 1000:g} km"
            )
        return points


def _kinds(header: list[str]) -> list[str]:
    return [
        kind for kind, pair in _COLUMNS.items() if all(set(names) & set(header) for names in pair)
    ]


def _projected(longitude: Floats, latitude: Floats) -> Floats:
    """Metres on the plane that touches the WGS 84 ellipsoid in the middle of the sites."""
    middle = math.radians((latitude.min() + latitude.max()) / 2)
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(middle) ** 2
    east = np.radians((longitude - longitude[0] + 180) % 360 - 180) * math.cos(middle)
    north = (np.radians(latitude) - middle) * (1 - _ECCENTRICITY_SQUARED) / flattening
    return np.stack([east, north], -1) * (_EQUATOR / math.sqrt(flattening))
