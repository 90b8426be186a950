"""Sites as GeoJSON points."""

from pathlib import Path
from typing import Any

import numpy as np

from femto_env._files.json_file import parsed
from femto_env._files.limits import MAX_SMALL_BYTES
from femto_env._files.site_table import Points
from femto_env._files.text import read_text


def read(path: Path) -> Points:
    """The points of a feature collection, of one feature, or of a bare geometry."""
    content = parsed(read_text(path, MAX_SMALL_BYTES))
    features = content.get("features", [content]) if isinstance(content, dict) else None
    if not isinstance(features, list):
        raise ValueError("this is not GeoJSON: it has no list of features")
    values, places = [], []
    for number, feature in enumerate(features, 1):
        try:
            points = [(float(east), float(north)) for east, north, *_ in _points(feature)]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ValueError(f"feature {number} is no GeoJSON Point or MultiPoint") from None
        values += points
        places += [f"feature {number}"] * len(points)
    return Points(np.reshape(values, (-1, 2)), "geometry", places)


def _points(feature: Any) -> Any:
    geometry = feature.get("geometry", feature)
    if geometry is None or geometry["coordinates"] == []:
        return [(np.nan, np.nan)]
    kinds = {"Point": [geometry["coordinates"]], "MultiPoint": geometry["coordinates"]}
    return kinds[geometry["type"]]
