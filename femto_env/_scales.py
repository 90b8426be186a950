"""The scale on which observations show gains and amounts."""

import math

import numpy as np

from femto_env._types import Floats

BOUND = 10.0
ABSENT = -BOUND
"""The `utility` entry of a link that can earn nothing. No other entry is this low."""


def decades(values: Floats, scale: float) -> Floats:
    """`scale` · log10 as float32, clipped to stay clear of `ABSENT`."""
    with np.errstate(all="ignore"):
        logs = np.log(values, dtype=np.float32)
    logs *= np.float32(scale / math.log(10))
    return logs.clip(1 - BOUND, BOUND - 1, out=logs)
