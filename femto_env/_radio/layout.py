"""Where the access points and the users stand."""

import numpy as np

from femto_env._scenario.fields import Scenario
from femto_env._scenario.protocols import Positions
from femto_env._types import Floats, Shape


def uniform_layout(rng: np.random.Generator, scenario: Scenario, batch: Shape) -> Positions:
    """Access points and macro users uniform in the macrocell; users uniform in their femtocell.

    The scenario's `sites`, if it has any, fix the access points.
    """
    cells, users, _ = scenario.shape
    access_points = _in_disc(rng, scenario.macro_radius, (*batch, cells))
    if scenario.sites is not None:
        access_points[...] = scenario.sites
    offsets = _in_disc(rng, scenario.femto_radius, (*batch, cells, users))
    macro_users = _in_disc(rng, scenario.macro_radius, (*batch, scenario.macro_users))
    return Positions(access_points, access_points[..., None, :] + offsets, macro_users)


def _in_disc(rng: np.random.Generator, radius: float, shape: Shape) -> Floats:
    points = radius * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))
    coordinates: Floats = points[..., None].view(np.float64)
    return coordinates


def length(vectors: Floats) -> Floats:
    """The length of each vector (..., 2)."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)
