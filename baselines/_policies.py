"""Policies by name, by import path or from a file."""

import functools
import importlib
import os
import runpy
import sys
from pathlib import Path
from typing import Any

from baselines._extras import require
from baselines._heuristics import HEURISTICS
from baselines._solvers import METHODS, solve
from femto_env import FemtoEnv, Instance, Scenario, load_scenario
from femto_env._checks import suggest
from femto_env._types import Floats, Ints


def load_policy(name: str | os.PathLike[str], env: Any = "Femto-v0") -> Any:
    """A policy that `evaluate` can score.

    Args:
        name: A heuristic's name; a solver's name, for that solver on the leader's view;
            "module:function" or "file.py:function"; or the path of a Stable-Baselines3 `.zip`,
            which runs code when it is loaded.
        env: The environment, id or `Scenario` that it will play.
    """
    scenario, name = scenario_of(env), os.fspath(name)
    if name in HEURISTICS:
        return HEURISTICS[name]()
    if name in METHODS:
        return functools.partial(solve_view, method=name)
    if name.endswith(".zip"):
        require("rl")
        from baselines._learning.archives import load_archive

        policy = load_archive(Path(name))
    elif ":" in name:
        policy = _imported(name)
    else:
        known = [*HEURISTICS, *METHODS]
        raise ValueError(
            f"unknown policy {name!r}, and it is no module:function or model file; "
            + suggest(name, known)
        )
    if hasattr(policy, "predict"):
        check_fit(name, policy, scenario)
    return policy


def solve_view(view: Instance, method: str) -> tuple[Ints, Floats]:
    """The optimum of the game as the leader sees it."""
    solution = solve(view, method)
    return solution.assignment, solution.prices


def scenario_of(env: Any) -> Scenario:
    """The scenario of an environment, wrapped or not, or of anything `load_scenario` takes."""
    if not hasattr(env, "unwrapped"):
        return load_scenario(env)
    inner = env.unwrapped
    scenario: Scenario = (
        inner.scenario if hasattr(inner, "scenario") else inner.get_attr("scenario")[0]
    )
    return scenario


def encoding_of(policy: Any, scenario: Scenario) -> Any:
    """The action encoding that a model was trained with, if it says, or else the scenario's."""
    return getattr(policy, "action_encoding", scenario.action)


def check_fit(label: str, policy: Any, scenario: Scenario) -> None:
    """Refuse a model whose spaces are not those of the scenario."""
    env = FemtoEnv(scenario, action=encoding_of(policy, scenario))
    for kind in ("observation_space", "action_space"):
        own, needed = getattr(policy, kind, None), getattr(env, kind)
        if own is not None and own.shape != needed.shape:
            raise ValueError(
                f"{label} does not fit this environment: its {kind} has shape {own.shape}, but "
                f"that of this {'×'.join(map(str, scenario.shape))} network has {needed.shape}"
            )


def _imported(path: str) -> Any:
    source, _, attribute = path.rpartition(":")
    # As with `python -m`, modules in the working directory count.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        is_file = source.endswith(".py")
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except Exception as error:
        raise ValueError(f"cannot import {source!r}: {type(error).__name__}: {error}") from error
    if attribute not in names:
        public = [name for name in names if not name.startswith("_")]
        raise ValueError(f"{source} has no {attribute!r}; {suggest(attribute, public)}")
    policy = names[attribute]
    if not (callable(policy) or hasattr(policy, "predict")):
        raise ValueError(f"{path} must be a function of the view, or have predict()")
    return policy
