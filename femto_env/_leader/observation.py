"""The leader's view as a flat vector."""

import math

import numpy as np
from gymnasium import spaces

from femto_env._game.instance import Games
from femto_env._game.market import Market
from femto_env._types import Bools, Floats, Shape

BOUND = 10.0
ABSENT = -BOUND
"""The `utility` entry of a link that can earn nothing. No other entry is this low."""


# What follows the three basic blocks when the leader's view is imperfect.
LINK_EXTRAS = ("own_fading", "macro_fading", "doubt", "served")
SLOT_EXTRAS = ("cross_fading", "last_price", "last_purchase")
STORE_ROWS = ("fill", "inflow", "level", "cap")


def store_blocks(shape: Shape) -> dict[str, Shape]:
    """The blocks that end an observation when there are stores."""
    cells, users, subchannels = shape
    return {
        "busy": (cells, users),
        "demand": (cells, users),
        "own_luck": shape,
        "cross_luck": (cells, subchannels),
        "energy": (len(STORE_ROWS), cells),
        "credit": (len(STORE_ROWS), subchannels),
        "rounds_left": (1,),
    }


def observation_space(shape: Shape, imperfect: bool, stores: bool = False) -> spaces.Box:
    """The space of one environment of `shape` (K, F, N)."""
    cells, users, subchannels = shape
    rows = 2 * users + 1 + imperfect * (len(LINK_EXTRAS) * users + len(SLOT_EXTRAS))
    size = cells * rows * subchannels + stores * sum(map(math.prod, store_blocks(shape).values()))
    return spaces.Box(-BOUND, BOUND, (size,), np.float32)


def observe(view: Games, market: Market) -> Floats:
    """The blocks `utility` (K, F, N), `weakness` (K, F, N) and `power_cost` (K, N), flattened."""
    cap = view.interference_cap[..., None, :]
    with np.errstate(all="ignore"):
        utility = decades(view.utility_gain, 1.0)
        weakness = decades(market.floor / cap[..., None, :], 0.5)
        power_cost = decades(cap / (view.cross_gain * view.power_cap[..., None]), 0.5)
    if not market.live.all():
        utility = np.where(market.live, utility, np.float32(ABSENT))
        weakness = np.where(market.live, weakness, np.float32(0))
        power_cost = np.where(market.reach > 0, power_cost, np.float32(0))
    return flatten(view.power_cap.shape[:-1], utility, weakness, power_cost)


def decades(values: Floats, scale: float) -> Floats:
    """`scale` · log10 as float32, clipped to stay clear of `ABSENT`."""
    with np.errstate(all="ignore"):
        logs = np.log(values, dtype=np.float32)
    logs *= np.float32(scale / math.log(10))
    return logs.clip(1 - BOUND, BOUND - 1, out=logs)


def flatten(batch: Shape, *blocks: Floats | Bools) -> Floats:
    """Join blocks into one float32 vector for each environment."""
    return np.concatenate([block.reshape(*batch, -1) for block in blocks], -1, dtype=np.float32)
