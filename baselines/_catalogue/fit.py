"""Whether an agent fits a scenario: its spaces, its wrappers, its statistics and its aim."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines._catalogue.normalisation import saw_normalised
from baselines._evaluation.wrappers import Wrappers, unwrap
from baselines._learning.networks.design import Design
from femto_env import FemtoEnv, Scenario


def other_aim(name: str, trained_for: str | None, scenario: Scenario) -> str:
    """What to say of a model that was trained for another objective; empty if it was not."""
    if trained_for in (None, scenario.objective):
        return ""
    return f"{name} was trained for {trained_for}, and is scored on {scenario.objective}"


def warn_of_other_aim(name: str, policy: Any, scenario: Scenario) -> None:
    """Say `other_aim`, if the policy records its objective."""
    shared = getattr(getattr(policy, "policy", None), "objective", None)
    trained_for = getattr(policy, "trained_for", shared if isinstance(shared, str) else None)
    if message := other_aim(name, trained_for, scenario):
        warnings.warn(message, stacklevel=1)


def recorded_encoding(policy: Any) -> Any:
    """The action encoding that a model says it was trained with, or None."""
    # A shared policy's own default is "share", so only another tells anything.
    shared = getattr(getattr(policy, "policy", None), "encoding", None)
    return getattr(policy, "action_encoding", shared if shared in ("price", "power") else None)


def check_shapes(label: str, policy: Any, scenario: Scenario, wrappers: Wrappers) -> None:
    """Refuse a model whose spaces, or whose shared network, do not fit what it would meet."""
    for kind, own, met in _spaces(policy, scenario, wrappers):
        if own.shape != met.shape:
            raise ValueError(
                f"{label} does not fit this environment: its {kind} has shape {own.shape}, but "
                f"that of this {'×'.join(map(str, scenario.shape))} network has {met.shape}"
            )
    network: Any = getattr(getattr(policy, "policy", None), "network", None)
    if isinstance(getattr(network, "design", None), Design):
        network.design.check_fit(label, scenario)
        if network.shape != scenario.shape:
            raise ValueError(f"{label} does not fit this environment: its shape is {network.shape}")


def check_wrappers(label: str, policy: Any, scenario: Scenario, wrappers: Wrappers) -> None:
    """Refuse wrappers that cannot be played, and a model that lacks the ones it was trained in."""
    if wrappers.remote:
        raise ValueError(
            f"{label} cannot play through {', '.join(wrappers.remote)} in other processes; "
            "pass one environment with the same wrappers"
        )
    if wrappers.layers and wrappers.scenario is not None:
        built_for, played = (Wrappers().spaces(FemtoEnv(s)) for s in (wrappers.scenario, scenario))
        if built_for != played:
            raise ValueError(f"the wrappers of {label} were built for a network with other spaces")
    check_shapes(label, policy, scenario, wrappers)
    for kind, own, met in _spaces(policy, scenario, wrappers) if is_stock_model(policy) else ():
        if not _same_bounds(own, met):
            raise ValueError(
                f"{label} was trained with the {kind} {own}, but this one is {met}; "
                "pass evaluate an environment with the wrappers that it was trained in"
            )


def _spaces(policy: Any, scenario: Scenario, wrappers: Wrappers) -> list[tuple[str, Any, Any]]:
    """The name of each space that a model declares, that space, and the one that it would meet."""
    kinds, met = ("observation_space", "action_space"), wrappers.spaces(FemtoEnv(scenario))
    pairs = ((kind, getattr(policy, kind, None), m) for kind, m in zip(kinds, met, strict=True))
    return [pair for pair in pairs if pair[1] is not None]


def _same_bounds(own: spaces.Space[Any], met: spaces.Space[Any]) -> bool:
    if isinstance(own, spaces.Box) and isinstance(met, spaces.Box):
        return np.allclose(own.low, met.low) and np.allclose(own.high, met.high)
    return own == met


def is_stock_model(policy: Any) -> bool:
    """Whether `predict` is Stable-Baselines3's own, which takes batches and keeps no state."""
    module = getattr(policy.predict, "__module__", None) or ""
    owned = getattr(policy.predict, "__self__", None) is policy
    return owned and module.partition(".")[0] in ("stable_baselines3", "sb3_contrib")


def takes_batches(policy: Any) -> bool:
    """Whether `predict` may be given many observations at once."""
    return is_stock_model(policy) or getattr(policy, "takes_batches", False) is True


def own_wrappers(policy: Any) -> Wrappers:
    """Those of the environment that a live Stable-Baselines3 model is attached to."""
    env = policy.get_env() if hasattr(policy, "get_vec_normalize_env") else None
    return Wrappers() if env is None else unwrap(env)


def check_statistics(
    label: str, model: Any, scenario: Scenario, wrappers: Wrappers, advice: str
) -> None:
    """Refuse a model that would be scored without the statistics that it was trained with."""
    normalised = any(vars(layer).keys() & {"obs_rms", "norm_obs"} for layer in wrappers.layers)
    # `femto train` records the encoding, and never normalises.
    if normalised or not is_stock_model(model) or hasattr(model, "action_encoding"):
        return
    if not hasattr(model, "_last_obs"):
        return
    advice = advice or "pass evaluate an environment wrapped by VecNormalize.load"
    verdict = saw_normalised(model, scenario)
    if verdict:
        raise ValueError(
            f"{label} was trained under VecNormalize, and would be scored on raw observations; "
            + advice
        )
    if verdict is None:
        warnings.warn(f"if {label} was trained under VecNormalize, {advice}", stacklevel=1)
