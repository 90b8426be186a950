"""Policies by name, by import path or from a file."""

import hashlib
import importlib.util
import os
import runpy
import sys
from pathlib import Path
from typing import Any

from baselines._extras import missing, require
from baselines._heuristics import HEURISTICS
from baselines._heuristics.constant import Constant
from baselines._rivals import ViewSolver, tuned_solver
from baselines._solvers import METHODS
from femto_env import FemtoEnv, Scenario, load_scenario
from femto_env._checks import check_choice, suggest
from femto_env._registry import SCENARIOS

_RIVALS = "view-solver", "tuned-solver"


def load_policy(name: str | os.PathLike[str], env: Any = "Femto-v0") -> Any:
    """A policy that `evaluate` can score.

    Args:
        name: One of
            - "ppo" for the shipped weights that suit `env`, or "ppo@ID" for those of an id;
            - a heuristic's name;
            - "view-solver" or "tuned-solver", the exact solver on the leader's view, the second
              with a mark-up tuned on validation seeds; or a method of `solve`, on that view;
            - "module:function" or "file.py:function";
            - the path of a `weights.npz` from `femto train`;
            - the path of a Stable-Baselines3 `.zip`. Loading one runs code, so trust its author.
        env: The environment, id or `Scenario` that it will play.
    """
    scenario, name = scenario_of(env), os.fspath(name)
    if name in HEURISTICS:
        return HEURISTICS[name]()
    if name == "constant":
        return Constant(scenario)
    if name in METHODS or name == "view-solver":
        return ViewSolver(name if name in METHODS else "dual")
    if name == "tuned-solver":
        return tuned_solver(scenario)
    if name == "ppo" or name.startswith("ppo@") or name.lower().endswith((".npz", ".zip")):
        policy = _learned(name, scenario)
    elif ":" in name:
        policy = _imported(name)
    elif name.endswith(".py"):
        raise ValueError(f"name the function too, as in {name}:FUNCTION")
    else:
        known = [*HEURISTICS, "constant", *_RIVALS, "ppo", *METHODS]
        raise ValueError(
            f"unknown policy {name!r}, and it is no module:function or model file; "
            + suggest(name, known)
        )
    if hasattr(policy, "predict"):
        check_fit(name, policy, scenario)
        if hasattr(env, "unwrapped") and (own := encoding_of(policy, scenario)) != scenario.action:
            raise ValueError(
                f"{name} does not fit this environment: it needs action={own!r}, "
                f"and the environment has action={scenario.action!r}"
            )
    return policy


def default_policies(scenario: Scenario) -> list[str]:
    """The built-in policies worth showing for a scenario."""
    rivals = _RIVALS if scenario.imperfect or scenario.cell_interference else ()
    return [*HEURISTICS, *rivals, *([] if missing("rl") else ["ppo"])]


def fingerprint(name: str) -> str:
    """A policy's name, with a digest of the user's file that it comes from, if there is one."""
    source: str | None = name.rpartition(":")[0]
    if name.lower().endswith((".npz", ".zip")):
        source = name
    elif source and not source.endswith(".py"):
        _search_working_directory()
        try:
            source = getattr(importlib.util.find_spec(source), "origin", None)
        except Exception:  # Loading the policy will say what is wrong.
            source = None
    if not source or not Path(source).is_file():
        return name
    return f"{name} (sha256 {hashlib.sha256(Path(source).read_bytes()).hexdigest()[:16]})"


def _search_working_directory() -> None:
    """As with `python -m`, modules in the working directory count."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def shipped_id(scenario: Scenario) -> str:
    """The id whose weights suit a scenario best."""
    if scenario.private_utility:
        return "FemtoHidden-v0"
    if scenario.imperfect:
        return "FemtoUrban-v0" if scenario.path_loss == "3gpp" else "FemtoAged-v0"
    if scenario.replace(rounds=50, action="share", over_cap="ration") == Scenario():
        return "Femto-v0"
    return "FemtoDense-v0" if scenario.cells > 5 else "FemtoMixed-v0"


def _learned(name: str, scenario: Scenario) -> Any:
    require("rl")
    from baselines._learning.archives import load_archive
    from baselines._learning.weights import load_agent

    if name.lower().endswith(".zip"):
        return load_archive(Path(name))
    return load_agent(weights_path(name, scenario), scenario)


def weights_path(name: str, scenario: Scenario) -> Path:
    """The file that "ppo", "ppo@ID" or a path stands for."""
    if name != "ppo" and not name.startswith("ppo@"):
        return Path(name)
    env_id = name.partition("@")[2] or shipped_id(scenario)
    check_choice("id", env_id, SCENARIOS)
    return Path(__file__).parent / "_learning" / "shipped" / f"{env_id}.npz"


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
    _search_working_directory()
    try:
        if is_file := source.endswith(".py"):
            sys.path.append(str(Path(source).absolute().parent))
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import {source!r}: {type(error).__name__}: {error}") from error
    if attribute not in names:
        public = [name for name in names if not name.startswith("_")]
        raise ValueError(f"{source} has no {attribute!r}; {suggest(attribute, public)}")
    policy = names[attribute]
    if not (callable(policy) or hasattr(policy, "predict")):
        raise ValueError(f"{path} must be a function of the view, or have predict()")
    return policy
