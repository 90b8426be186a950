"""The objectives that are functions of an episode's `Usage`, and the parsing of any objective.

To add one, write its module here, and list its class in `_CLASSES`.
"""

import dataclasses
import inspect
import reprlib
from collections.abc import Mapping
from typing import Any

from femto_env._checks import check_choice
from femto_env._game.objective import OBJECTIVES, OVER_TIME
from femto_env._game.objectives.base import Objective, Parametrised
from femto_env._game.objectives.energy_efficiency import EnergyEfficiency
from femto_env._game.objectives.max_min import MaxMin
from femto_env._game.objectives.min_rate import MinRate
from femto_env._game.objectives.stored import Unavailable

_CLASSES: tuple[type[Parametrised], ...] = MinRate, MaxMin, EnergyEfficiency
NAMED = {each.name: each for each in _CLASSES}


def objective_from(given: Any, changes: Mapping[str, Any] = {}) -> str | Objective:
    """Make an objective of a name, an object, or a mapping with a name and parameters.

    `changes` holds new values for some of its parameters.
    """
    if isinstance(given, Mapping):
        if "name" not in given:
            raise ValueError(f"objective needs a name, got {reprlib.repr(given)}")
        if "code" not in given:
            parameters = {key: value for key, value in given.items() if key != "name"}
            return objective_from(given["name"], parameters | dict(changes))
        given = Unavailable(given)
    if isinstance(given, Objective):
        if given.name in (*OBJECTIVES, *OVER_TIME):
            raise ValueError(f"the name {given.name!r} belongs to a built-in objective")
        return _changed(given, changes) if changes else given
    name = _name(given)
    if name in NAMED:
        return _made(NAMED[name], changes)
    for parameter in changes:
        raise ValueError(f'the objective "{name}" has no parameter {parameter!r}')
    return name


def _name(given: Any) -> str:
    known = [*OBJECTIVES, *OVER_TIME, *NAMED]
    if isinstance(given, str) and given.strip().lower() in known:
        return known[known.index(given.strip().lower())]
    advice = f"choose from {', '.join(map(repr, known))}, or see femto_env.objectives"
    if isinstance(given, type) and issubclass(given, Objective):
        advice = f"pass an instance, as in {given.__name__}()"
    elif callable(given):
        advice = "for a function of each user's rate, pass femto_env.objectives.Utility(function)"
    elif isinstance(given, str) and ":" in given:
        advice = "only the command line loads one from a file; in Python, pass the object itself"
    raise ValueError(f"unknown objective {reprlib.repr(given)}; {advice}")


def _made(kind: type[Objective], parameters: Mapping[str, Any]) -> Objective:
    known = inspect.signature(kind).parameters
    for name in parameters:
        if not known:
            raise ValueError(f'the objective "{kind.name}" has no parameter {name!r}')
        check_choice(f"parameter of {kind.name}", name, known)
    for name, each in known.items():
        if each.default is each.empty and name not in parameters:
            raise ValueError(
                f'the objective "{kind.name}" needs its parameter {name}; set objective.{name}, '
                f"or in Python pass femto_env.objectives.{kind.__name__}({name}=...)"
            )
    return kind(**parameters)


def _changed(objective: Objective, changes: Mapping[str, Any]) -> Objective:
    kind = type(objective)
    if dataclasses.is_dataclass(objective):
        own = {f.name: getattr(objective, f.name) for f in dataclasses.fields(objective) if f.init}
    elif isinstance(objective, Parametrised) and kind.__module__.startswith(__name__):
        own = objective._parameters()
    else:
        raise ValueError(
            f"objective.{next(iter(changes))} cannot be set, since {kind.__name__} is not a "
            "dataclass"
        )
    return _made(kind, own | dict(changes))


def parameters_of(given: Any) -> list[str]:
    """The parameters that "objective.NAME" can set, given an objective or its name."""
    kind = type(given) if isinstance(given, Objective) else NAMED.get(_name(given))
    return [] if kind is None else list(inspect.signature(kind).parameters)


def family_of(objective: str | Objective) -> str:
    """The name under which `baselines` finds the objective's solver, heuristics and networks."""
    return objective if isinstance(objective, str) else objective._family
