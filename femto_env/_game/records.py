"""Named tuples of arrays: optional fields, and one function over all their arrays."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, Self

_SETTINGS = str, float
"""Fields of these types hold for a whole batch."""


class Extended:
    """Gives a named tuple optional fields, which unpacking it leaves out.

    To add one, write it as a class attribute with its default. Set it with `_replace`.
    """

    _fields: Any

    def _replace(self, **changes: Any) -> Self:
        optional = vars(self) | {name: changes.pop(name) for name in changes.keys() - self._fields}
        made: Self = super()._replace(**changes)  # type: ignore[misc]
        for name, value in optional.items():
            default = getattr(type(self), name)
            if value is not default and not (isinstance(value, str) and value == default):
                vars(made)[name] = value
        return made

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._fields, *vars(self))}


def map_arrays(function: Callable[..., Any], *records: Any) -> Any:
    """Nested named tuples like `records`, with `function` of their arrays in each array's place."""
    first = records[0]
    if not isinstance(first, tuple):
        return first if first is None or isinstance(first, _SETTINGS) else function(*records)
    made = type(first)(*(map_arrays(function, *field) for field in zip(*records, strict=True)))
    for name in getattr(first, "__dict__", ()):
        vars(made)[name] = map_arrays(function, *(getattr(each, name) for each in records))
    return made


def unstacked(record: Any) -> Iterator[Any]:
    """The records along the first axis of a flat one's arrays."""
    if not vars(record):
        return map(type(record), *record)
    return (map_arrays(itemgetter(index), record) for index in range(len(record[0])))
