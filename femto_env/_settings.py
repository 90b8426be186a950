"""Declared settings: dataclass fields that carry their own rule, unit and description."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import field
from numbers import Real
from typing import Any

from femto_env._checks import check_choice, whole_number
from femto_env._units import parse_quantity

Check = Callable[[str, Any], Any]


def setting(default: Any, doc: str, check: Check, unit: str = "") -> Any:
    """A field whose `check(name, value)` returns the value to keep, or raises."""
    return field(default=default, metadata={"doc": doc, "check": check, "unit": unit})


def count(default: int, doc: str, low: int = 1, high: float = math.inf) -> Any:
    """A whole number."""
    return setting(default, doc, lambda name, value: whole_number(name, value, low, high))


def quantity(
    default: float | str | None,
    unit: str,
    doc: str,
    low: float = 0.0,
    high: float = 1e30,
    positive: bool = False,
) -> Any:
    """A number in `unit`, or text with a unit. It may be None if its default is."""

    def check(name: str, value: Any) -> float | None:
        if value is None and default is None:
            return None
        number = parse_quantity(name, value, unit) if isinstance(value, str) else value
        if isinstance(number, bool) or not isinstance(number, Real):
            raise ValueError(f"{name} must be a number, got {reprlib.repr(value)}")
        number = float(number)
        if not low <= number <= high or (positive and number == 0):
            rule = f"{'above' if positive else 'at least'} {low:g} and at most {high:g} {unit}"
            hint = f'; for decibels write "{value} dBm"' if unit == "W" and number < 0 else ""
            raise ValueError(f"{name} must be {rule.strip()}, got {value!r}{hint}")
        return number

    return setting(check("default", default), doc, check, unit)


def flag(doc: str) -> Any:
    """True or False, and False by default."""

    def check(name: str, value: Any) -> bool:
        if not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false, got {reprlib.repr(value)}")
        return value

    return setting(False, doc, check)


def choice(names: tuple[str, ...], doc: str, part: type | None = None) -> Any:
    """One of `names`, the first by default, or else an object that follows the protocol `part`."""

    def check(name: str, value: Any) -> Any:
        value = value.strip().lower() if isinstance(value, str) else value
        if part is None or not isinstance(value, part):
            check_choice(name, value, names)
        return value

    return setting(names[0], doc, check)
