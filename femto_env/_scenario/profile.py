"""A measured harvest or load, as the value of a setting."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from femto_env._checks import check_entries, real_array
from femto_env._files.profile import load_profile
from femto_env._types import Floats


@dataclass(frozen=True)
class Profile:
    """`values` (T, 1) for all cells, or (T, K). Two profiles are equal if their numbers are."""

    values: Floats = field(compare=False)
    file: str | None = field(compare=False)
    sha256: str

    @classmethod
    def of(cls, name: str, source: Any) -> "Profile | None":
        """The value of the scenario field `name`, from a path or from numbers."""
        if source is None or isinstance(source, Profile):
            return source
        file = None
        if isinstance(source, (str, os.PathLike)):
            file = str(Path(source).absolute())
            source = load_profile(Path(source), name.removesuffix("_profile"))
        values = np.array(real_array(name, source), np.float64, order="C")
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                f"{name} must have shape (rounds,) or (rounds, cells), got {values.shape}"
            )
        check_entries(name, values, np.isfinite(values) & (values >= 0), "finite and non-negative")
        if not values.any():
            raise ValueError(f"{name} is 0 throughout")
        values = values.reshape(len(values), -1)
        values.setflags(write=False)
        return cls(
            values, file, hashlib.sha256(repr(values.shape).encode() + values.data).hexdigest()
        )
