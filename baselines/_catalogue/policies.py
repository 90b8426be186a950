"""Policies by name, by import path or from a file."""

import hashlib
import importlib.util
import json
import os
import re
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from baselines._catalogue.adapting import Origin, Tuned
from baselines._catalogue.doubts import Record, met_in_training, other_caps
from baselines._catalogue.runs import runs_of
from baselines._catalogue.user_code import UserPolicy, search_working_directory
from baselines._evaluation.players import Player, check_shapes, recorded_encoding, warn_of_other_aim
from baselines._evaluation.wrappers import Wrappers, unwrap
from baselines._learning.agent import load_agent
from baselines._policies import HEURISTICS
from baselines._policies.constant import Constant
from baselines._policies.power_control import BlindSolver, wmmse
from baselines._policies.tuning import (
    SPENDERS,
    ViewSolver,
    tuned_planner,
    tuned_solver,
    tuned_spender,
)
from baselines._solvers import METHODS, method_for
from baselines._solvers.limits import PROVEN, Limits
from femto_env import Scenario, load_scenario
from femto_env._inner import (
    SCENARIOS,
    Sampler,
    check_choice,
    read_arrays,
    require,
    suggest,
)

_ARCHIVE = re.compile(r"(.+?\.zip)(?:\+(.+))?", re.IGNORECASE | re.DOTALL)
_SHIPPED = Path(__file__).parents[1] / "_learning" / "shipped"
_LEARNED = "ppo", "gradient"
_RIVALS = "view-solver", "tuned-solver"
_FOR_NEIGHBOURS = "blind-solver", "wmmse"
_TUNED = "tuned-solver", "planner", *SPENDERS
_BUILT_IN = [*HEURISTICS, "constant", *_RIVALS, "planner", "myopic", *SPENDERS]
_BUILT_IN += [*_FOR_NEIGHBOURS, *_LEARNED, *METHODS]


def load_policy(
    name: str | os.PathLike[str],
    env: Any = None,
    *,
    gap: float = PROVEN,
    time_limit: float | None = None,
) -> Any:
    """A policy that `evaluate` can score.

    Args:
        name: One of
            - "ppo" or "gradient" for the shipped weights that suit `env`, or "ppo@ID" or
              "gradient@ID" for those of an id;
            - a heuristic's name, such as "local-search", "wmmse" or "blind-solver";
            - "view-solver" or "tuned-solver", the exact solver on the leader's view, the second
              with a mark-up tuned on validation seeds; or a method of `solve`, on that view;
            - "planner", which maximises the expected value over samples of an imperfect view;
            - for stores, "myopic", or one of "fraction", "shadow-price", "mirror-descent" and
              "resolve", which are tuned on validation seeds;
            - "module:function" or "file.py:function";
            - the path of a `weights.npz` from `femto train`;
            - the path of a Stable-Baselines3 `.zip`. Loading one runs code, so trust its author.
              "model.zip+statistics.pkl" adds the statistics that `VecNormalize.save` wrote.
        env: The environment, id or `Scenario` that it will play. Without one, a built-in policy
            is made for the scenario that it meets; only `predict`, called by you, assumes
            Femto-v0. With one, a policy that meets another scenario says what it does there.
        gap: The relative gap that a solver-based policy proves.
        time_limit: Its seconds for a decision, in place of the default limit on search nodes.
    """
    named, name = None if env is None else scenario_of(env), os.fspath(name)
    origin = Origin(name, named, partial(_policy, name, Limits.of(gap, time_limit)))
    if name in _TUNED:
        return Tuned(origin)
    scenario = named or Scenario()
    player = _player(name, scenario, Limits.of(gap, time_limit))
    if name == "constant" or _is_weights(name):
        player.policy.origin = origin
    if hasattr(player.policy, "predict") and name != "constant":
        is_env = hasattr(env, "unwrapped")
        own = recorded_encoding(player.policy) or scenario.action
        wrappers = unwrap(env) if is_env and not player.bare else Wrappers()
        check_shapes(name, player.policy, scenario.replace(action=own), wrappers)
        if named is not None:
            warn_of_other_aim(name, player.policy, named)
            if doubt := _other_caps(name, named):
                warnings.warn(doubt, stacklevel=2)
        if is_env and own != scenario.action:
            raise ValueError(
                f"{name} does not fit this environment: it needs action={own!r}, "
                f"and the environment has action={scenario.action!r}"
            )
    return player.policy


def runs_named(policy: Any) -> list[Any]:
    """`runs_of`, where a built-in name wins over a folder of that name."""
    return [policy] if isinstance(policy, str) and policy in _BUILT_IN else runs_of(policy)


def players(
    policies: Mapping[str, Any], scenario: Scenario, limits: Limits
) -> dict[str, list[Player]]:
    """Each policy's runs for the referee, with those that are given by name loaded."""

    def player(name: str, run: Any) -> Player:
        if isinstance(run, (str, os.PathLike)):
            loaded, said = _player(os.fspath(run), scenario, limits), doubts(name, run, scenario)
        else:
            loaded = Player(_adapted(run, scenario))
            origin = getattr(run, "origin", None)
            said = doubts(name, origin.name, scenario) if isinstance(origin, Origin) else []
        for doubt in said:
            warnings.warn(doubt, stacklevel=1)
        return loaded

    return {
        name: [player(name, run) for run in runs_named(each)] for name, each in policies.items()
    }


def doubts(name: str, spec: str | os.PathLike[str], scenario: Scenario) -> list[str]:
    """Why the score of the policy that `spec` stands for could mislead."""
    spec = os.fspath(spec)
    said = met_in_training(name, record_of(spec, scenario), scenario), _other_caps(spec, scenario)
    return list(filter(None, said))


def _other_caps(name: str, scenario: Scenario) -> str:
    shipped = name.partition("@")[0] in _LEARNED
    return other_caps(name, record_of(name, scenario), scenario) if shipped else ""


def _adapted(policy: Any, scenario: Scenario) -> Any:
    """What `load_policy` returned, as it plays `scenario`. Any other policy stays as it is."""
    if isinstance(policy, Tuned):
        return policy.for_scenario(scenario)
    if not isinstance(origin := getattr(policy, "origin", None), Origin):
        return policy
    if origin.name == "constant" or (origin.name in _LEARNED and origin.scenario is None):
        return origin.make(scenario)
    if origin.name in _LEARNED and origin.scenario is not None:
        own, suited = (_weights_paths(origin.name, s) for s in (origin.scenario, scenario))
        if own != suited:
            warnings.warn(
                f"{origin.changed(scenario)}, and keeps the weights of {own[0].stem}; "
                f'pass the name "{origin.name}" for those of {suited[0].stem}',
                stacklevel=1,
            )
    return policy.sized_for(scenario)


def _policy(name: str, limits: Limits, scenario: Scenario) -> Any:
    return _player(name, scenario, limits).policy


def _is_weights(name: str) -> bool:
    learned = name.partition("@")[0] in _LEARNED or name.lower().endswith(".npz")
    return learned and not _archive_files(name)


def _player(name: str, scenario: Scenario, limits: Limits) -> Player:
    if name in HEURISTICS:
        return Player(HEURISTICS[name]())
    if name == "constant":
        return Player(Constant(scenario), bare=True)
    if name in METHODS or name in ("view-solver", "myopic"):
        method = method_for(name if name in METHODS else "dual", scenario.neighbour_reports)
        return Player(ViewSolver(method, limits=limits))
    if name in _FOR_NEIGHBOURS:
        return Player(wmmse if name == "wmmse" else BlindSolver(limits))
    if name == "tuned-solver":
        return Player(tuned_solver(scenario, limits))
    if name == "planner":
        return Player(tuned_planner(scenario, limits))
    if name in SPENDERS:
        return Player(tuned_spender(name, scenario, limits))
    if archive := _archive_files(name):
        return _archive(*archive)
    if _is_weights(name):
        return Player(load_agent(_weights_paths(name, scenario), scenario), bare=True)
    if ":" in name:
        loaded = UserPolicy(name)
        return Player(loaded.policy, loaded.fresh)
    if name.endswith(".py"):
        raise ValueError(f"name the function too, as in {name}:FUNCTION")
    raise ValueError(
        f"unknown policy {name!r}, and it is no module:function or model file; "
        + suggest(name, _BUILT_IN)
    )


def _archive_files(name: str) -> list[str]:
    """The archive and any statistics that `name` stands for; empty if it is something else."""
    if name.lower().endswith(".zip"):
        return [name]
    match = _ARCHIVE.fullmatch(name)
    return list(match.groups()) if match else []


def _archive(path: str, statistics: str | None = None) -> Player:
    require("rl")
    from baselines._learning.archives import Normalised, load_archive

    model = load_archive(Path(path))
    if statistics is not None:
        return Player(
            Normalised(model, None if statistics == "raw" else Path(statistics)), bare=True
        )
    nearby = min(Path(path).parent.glob("*.pkl"), default="STATISTICS.pkl")
    advice = (
        f"name the file from VecNormalize.save too, as in {path}+{nearby}, "
        f"or write {path}+raw if only rewards were normalised"
    )
    return Player(model, advice=advice)


def default_policies(scenario: Scenario) -> list[str]:
    """The built-in policies worth showing for a scenario."""
    unsuited = scenario.stores and (scenario.imperfect or scenario.neighbour_reports)
    learned = () if unsuited else _LEARNED
    if scenario.stores:
        return ["best-user", "myopic", *SPENDERS, *learned]
    plans = scenario.imperfect and not Sampler.unmodelled(scenario)
    untold = scenario.cell_interference and not scenario.neighbour_reports
    rivals = _FOR_NEIGHBOURS * scenario.neighbour_reports + _RIVALS * (scenario.imperfect or untold)
    return [*HEURISTICS, *rivals, *["planner"] * plans, *learned]


def fingerprint(name: str) -> str:
    """A policy's name, with a digest of the user's file that it comes from, if there is one."""
    files = [name] if name.lower().endswith(".npz") else _archive_files(name)
    if not files and (source := name.rpartition(":")[0]):
        files = [source if source.endswith(".py") else _origin(source)]
    contents = [Path(file).read_bytes() for file in files if Path(file).is_file()]
    if not contents:
        return name
    return f"{name} (sha256 {hashlib.sha256(b''.join(contents)).hexdigest()[:16]})"


def record_of(name: str, scenario: Scenario) -> Record:
    """How the weights or the archive that a name stands for were trained; empty if not known."""
    # Loading the policy will say what is wrong with its file.
    with suppress(OSError, ValueError, KeyError, TypeError):
        if _is_weights(name):
            header = read_arrays(weights_path(name, scenario), "header".__eq__)["header"]
            return dict(json.loads(header.tobytes()))
        for path in _archive_files(name)[:1]:
            return dict(json.loads(Path(path).with_name("run.json").read_bytes()))
    return {}


def trained_for(name: str, scenario: Scenario) -> str | None:
    """The objective of the weights or the archive that a name stands for, without loading them."""
    with suppress(OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        if _is_weights(name):
            return str(record_of(name, scenario)["design"].get("objective", "revenue"))
        for path in _archive_files(name)[:1]:
            settings = json.loads(zipfile.Path(path, "data").read_bytes())
            return settings.get("trained_for", "revenue") if "validation_log" in settings else None
    return None


def _origin(module: str) -> str:
    search_working_directory()
    try:
        return getattr(importlib.util.find_spec(module), "origin", None) or ""
    except Exception:  # Loading the policy will say what is wrong.
        return ""


def shipped_id(scenario: Scenario) -> str:
    """The id whose weights suit a scenario best."""
    if scenario.stores:
        return "FemtoSolar-v0" if "energy" in scenario.stores else "FemtoBudget-v0"
    if scenario.neighbour_reports:
        return "FemtoOfficeAged-v0" if scenario.imperfect else "FemtoOffice-v0"
    if scenario.imperfect and scenario.over_cap == "outage":
        return "FemtoGuarded-v0"
    if scenario.private_utility:
        return "FemtoHidden-v0"
    if scenario.imperfect and scenario.path_loss == "3gpp":
        return "FemtoUrban-v0" if scenario.building_entry == "low-loss" else "FemtoUrban-v1"
    if scenario.imperfect:
        return "FemtoAged-v0"
    plain = scenario.replace(rounds=50, action="share", over_cap="ration", objective="revenue")
    if plain == Scenario():
        return "Femto-v0"
    return "FemtoDense-v0" if scenario.cells > 5 else "FemtoMixed-v0"


def weights_path(name: str, scenario: Scenario) -> Path:
    """The file that "ppo", "gradient", either with "@ID", or a path stands for."""
    algorithm, _, env_id = name.partition("@")
    if algorithm not in _LEARNED:
        return Path(name)
    env_id = env_id or shipped_id(scenario)
    check_choice("id", env_id, SCENARIOS)
    own = SCENARIOS[env_id]
    if algorithm == "gradient" and not (own.imperfect or own.stores or own.neighbour_reports):
        for_rates = "@" not in name and scenario.objective != "revenue"
        env_id = "perfect-view" + "-welfare" * for_rates
    return _SHIPPED / algorithm / f"{env_id}.npz"


def _weights_paths(name: str, scenario: Scenario) -> list[Path]:
    """With both stores, shipped weights take the price of credit from the id that has credit."""
    both = name in _LEARNED and len(scenario.stores) == 2
    return [weights_path(each, scenario) for each in [name, *[f"{name}@FemtoBudget-v0"] * both]]


def scenario_of(env: Any) -> Scenario:
    """The scenario of an environment, wrapped or not, or of anything `load_scenario` takes."""
    if not hasattr(env, "unwrapped"):
        return load_scenario(env)
    if (scenario := unwrap(env).scenario) is None:
        raise TypeError(f"the environment must be one of femto_env's, got {env.unwrapped}")
    return scenario
