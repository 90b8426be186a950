"""From the keys or columns of any file to the fields of an instance."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._files.text import plain_name
from femto_env._game.instance import AXES
from femto_env._game.stores import CAPS
from femto_env._types import Floats

FORMAT = 1
RAW = ("own_gain", "macro_gain", "macro_power", "noise_power")
STORE_AXES = {
    f"{kind}_{part}": AXES[cap]
    for kind, cap in CAPS.items()
    for part in ("capacity", "start", "inflow")
}
FILE_AXES = (
    AXES
    | STORE_AXES
    | {
        "own_gain": AXES["sinr_gain"],
        "macro_gain": AXES["sinr_gain"],
        "macro_power": AXES["interference_cap"],
        "noise_power": AXES["interference_cap"],
    }
)
LABELS = ("assignment", "prices", "revenue", "upper_bound", "optimal")
"""What a labelled data set holds besides its instances."""

_POWERS = ("interference_cap", "power_cap", "macro_power", "noise_power", *STORE_AXES)
_PATH_GAINS = ("cross_gain", "own_gain", "macro_gain")
_ALIASES = {"femto_gain": "own_gain", "direct_gain": "own_gain", "noise": "noise_power"}


class Key(NamedTuple):
    """A key of a file: its text, the field that it gives, and the suffix that names its unit."""

    text: str
    field: str
    unit: str

    def linear(self, values: Floats) -> Floats:
        """The values in the field's own unit."""
        if self.unit == "_db" and self.field in _PATH_GAINS and (values > 0).all():
            message = f"every {self.text} is above 0 dB; if these are losses, negate them"
            warnings.warn(message, stacklevel=2)
        with np.errstate(over="ignore"):
            if self.unit.startswith("_db"):
                return 10 ** ((values - 30 * (self.unit == "_dbm")) / 10)
        return values / 1000 if self.unit == "_mw" else values

    def negative(self, value: float) -> str:
        """What to say of a negative value."""
        suffix = "_dbm" if self.field in _POWERS else "_db"
        return (
            f"is {value:g}, but must be non-negative. If these values are in decibels, "
            f"name them {self.field}{suffix}"
        )


_KEYS = {
    name + unit: (field, unit)
    for name, field in ({field: field for field in FILE_AXES} | _ALIASES).items()
    for unit in (("", "_w", "_mw", "_dbm", "_dbw") if field in _POWERS else ("", "_db"))
}


def resolve(names: Iterable[str], others: Iterable[str] = ()) -> dict[str, Key]:
    """The key that gives each field. `others` are names that the caller deals with."""
    keys: dict[str, Key] = {}
    ignored, expected = [], {"", "format", *LABELS, *others}
    for text in names:
        name = plain_name(text)
        if name in _KEYS:
            key = Key(text, *_KEYS[name])
            if keys.setdefault(key.field, key) is not key:
                raise ValueError(f"{keys[key.field].text} and {text} both give {key.field}")
        elif name not in expected:
            # Ignoring a misspelt key, or one in another unit, would change the answer silently.
            near = [known for known in _KEYS if name.startswith(known) and known != "noise"][:1]
            if near := difflib.get_close_matches(name[:80], _KEYS, n=3, cutoff=0.85) or near:
                raise ValueError(f"unknown name {text!r}; did you mean {' or '.join(near)}?")
            ignored.append(text)

    raw = [field for field in RAW if field in keys]
    if "sinr_gain" in keys and "own_gain" in keys:
        raise ValueError("sinr_gain and own_gain contradict each other; keep one of them")
    gains = RAW if raw and "sinr_gain" not in keys else ("sinr_gain",)
    for field in (*gains, "cross_gain", "interference_cap", "power_cap"):
        if field not in keys:
            raise ValueError(f"{field} is missing")
    if "sinr_gain" in keys:
        ignored += [keys.pop(field).text for field in raw]
    if ignored:
        warnings.warn(f"ignoring {', '.join(map(repr, ignored[:10]))}", stacklevel=2)
    return keys


def check_version(version: Any, known: int = FORMAT) -> None:
    """Refuse a file from a later release."""
    if np.ravel(version).tolist() not in ([known], [str(known)]):
        raise ValueError(f"format is {version}, but this release reads format {known}")


def from_arrays(
    arrays: Mapping[str, Any], reshape: Callable[[dict[str, Floats]], dict[str, Floats]] = dict
) -> dict[str, Floats]:
    """The fields in a file of named arrays. `reshape` undoes what the format did to shapes."""
    for name, value in arrays.items():
        if plain_name(name) == "format":
            check_version(value)
    fields = {}
    for field, key in resolve(arrays).items():
        values = fields[field] = key.linear(real_array(key.text, arrays[key.text]).astype(float))
        if (values < 0).any():
            at = np.argwhere(values < 0)[0].tolist()
            raise ValueError(f"{key.text}{at or ''} {key.negative(values[tuple(at)])}")
    return with_sinr(reshape(fields))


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
