"""From measured channels to the gains of an instance."""

from typing import Any

import numpy as np

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._types import Floats

RAW = ("own_gain", "macro_gain", "macro_power", "noise_power")
CHANNELS = {"own_channel": "own_gain", "macro_channel": "macro_gain", "cross_channel": "cross_gain"}
"""Complex amplitudes, and the power gains that they give."""


def power_gain(name: str, amplitudes: Any) -> Floats:
    """|amplitude|²."""
    values = np.asarray(amplitudes) if np.iscomplexobj(amplitudes) else real_array(name, amplitudes)
    gains: Floats = np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)
    check_entries(name, gains, np.isfinite(gains), "finite")
    return gains


def with_sinr(fields: dict[str, Floats]) -> dict[str, Floats]:
    """Replace raw gains with the `sinr_gain` of equation (1)."""
    if "sinr_gain" in fields:
        return fields
    for name in RAW:
        check_entries(name, fields[name], np.isfinite(fields[name]), "finite")
    own, macro, power, noise = (fields.pop(name) for name in RAW)
    check_shape("macro_gain", macro, own.shape, "that of own_gain")
    for name, values in (("macro_power", power), ("noise_power", noise)):
        if values.shape not in ((), own.shape[-1:]):
            check_shape(name, values, own.shape[:-3] + own.shape[-1:], "subchannels last")
    power, noise = (v[:, None, None, :] if v.ndim == 2 else v for v in (power, noise))
    rest = power * macro + noise
    check_entries(
        "noise_power", rest, (rest > 0) | (own == 0), "positive where the macrocell is silent"
    )
    return {"sinr_gain": own / np.where(rest > 0, rest, 1.0), **fields}
