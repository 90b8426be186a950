"""Scoring policies against the proven optimum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium

from baselines._policies import scenario_of
from femto_env import Scenario
from femto_env._checks import check_choice
from femto_env._files.atomic import PathLike

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    policies: Mapping[str, Any],
    scenario: Scenario | PathLike | gymnasium.Env[Any, Any] = "Femto-v0",
    episodes: int = 20,
    seed: int = 0,
    *,
    reference: str = "oa",
    against: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Play every policy on the same held-out rounds, and return a row of scores for each.

    Args:
        policies: By name. Each is a function from the leader's view to `(assignment, prices)`, an
            object with Stable-Baselines3's `predict`, or anything that `load_policy` takes.
        scenario: An id, a `Scenario`, a TOML file, a trace file, or an environment.
        episodes: How many drops of the network. The intervals come from resampling them.
        seed: Picks the episodes. No choice of it meets a training or a validation seed.
        reference: The method that proves each round's optimum.
        against: The name of a policy; adds each policy's paired difference from that one.
        progress: Whether to show progress on standard error.
        **settings: Any field of `Scenario`.

    Returns:
        A table indexed by policy; docs/scoring.md defines its columns.
    """
    from baselines._evaluation.episodes import play_episodes
    from baselines._evaluation.rules import yardstick
    from baselines._evaluation.summary import summarise

    if not isinstance(policies, Mapping) or not policies:
        raise ValueError("policies must be a dict from names to policies, with at least one")
    if against is not None:
        check_choice("policy for against", against, policies)
    chosen = scenario_of(scenario).replace(**settings)
    rounds = play_episodes(policies, chosen, episodes, seed, reference, progress=progress)
    return summarise(rounds, against).assign(reference=yardstick(chosen).name)
