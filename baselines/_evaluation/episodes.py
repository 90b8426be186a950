"""Plays policies through held-out episodes, and records every round."""

import functools
import inspect
import os
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from baselines._evaluation.rules import held_out, reset_arguments, yardstick
from baselines._gap import share_of
from baselines._policies import check_fit, encoding_of, load_policy
from baselines._progress import progress_bar
from baselines._seeds import episode_seed
from baselines._solvers import METHODS, solve
from femto_env import FemtoEnv, Scenario
from femto_env._checks import check_choice
from femto_env._game import checked_decision, link_index
from femto_env._types import Floats

Decide = Callable[[FemtoEnv, Floats], tuple[Any, float]]
"""Returns the action, and the seconds that it took to choose."""


class PolicyError(RuntimeError):
    """A policy raised an error, or returned something that is no decision."""


def play_episodes(
    policies: Mapping[str, Any],
    scenario: Scenario,
    episodes: int,
    seed: int,
    reference: str,
    *,
    progress: bool = False,
    with_reference: bool = False,
) -> pd.DataFrame:
    """A row for each policy and round of the first `episodes` test episodes of `seed`."""
    scenario, episodes = held_out(scenario, episodes)
    episode_seed("test", seed, 0)
    referee = Referee(policies, scenario, episodes, reference, with_reference)
    frames = []
    with progress_bar("Scoring", episodes * scenario.rounds, progress) as advance:
        for episode in range(episodes):
            frames.append(referee.play(seed, episode, advance))
    return pd.concat(frames, ignore_index=True)


class Referee:
    """Gives every policy the same rounds, and only what the leader may know of them."""

    def __init__(
        self,
        policies: Mapping[str, Any],
        scenario: Scenario,
        episodes: int,
        reference: str,
        with_reference: bool,
    ) -> None:
        check_choice("reference", reference, METHODS)
        self._scenario, self._episodes = held_out(scenario, episodes)
        self._reference = reference
        self._reference_row = yardstick(scenario).row if with_reference else None
        if self._reference_row in policies:
            raise ValueError(f"the name {self._reference_row!r} is taken by the reference")
        self._policies = {
            name: _checked(name, policy, scenario) for name, policy in policies.items()
        }

    def play(
        self, seed: int, episode: int, advance: Callable[[float], None] = lambda _: None
    ) -> pd.DataFrame:
        """The rows of one episode. `advance` hears of each round that is solved."""
        reset = reset_arguments(self._scenario, self._episodes, seed, episode)
        records = {
            name: self._play_policy(name, policy, reset) for name, policy in self._policies.items()
        }
        optima, reference = self._play_reference(reset, advance)
        if self._reference_row is not None:
            records[self._reference_row] = reference
        frames = []
        for name, record in records.items():
            share = share_of(record["revenue"], optima)
            keys = {"policy": name, "seed": seed, "episode": episode, "round": range(len(optima))}
            frames.append(pd.DataFrame({**keys, "optimum": optima, "share": share, **record}))
        return pd.concat(frames, ignore_index=True)

    def _play_reference(
        self, reset: dict[str, Any], advance: Callable[[float], None]
    ) -> tuple[Floats, dict[str, Any]]:
        optima = []

        def decide(env: FemtoEnv, observation: Floats) -> tuple[Any, float]:
            solution, seconds = _timed(solve, env.instance, self._reference)
            proven = solution.status == "optimal"
            if not proven:
                warnings.warn(
                    f"{self._reference} left a round unproven, so its upper bound is the reference",
                    stacklevel=1,
                )
            optima.append(solution.revenue if proven else solution.upper_bound)
            advance(1)
            return {"assignment": solution.assignment, "prices": solution.prices}, seconds

        record = _record(FemtoEnv(self._scenario, action="physical"), decide, reset)
        return np.array(optima), record

    def _play_policy(self, name: str, policy: Any, reset: dict[str, Any]) -> dict[str, Any]:
        cells, users, subchannels = self._scenario.shape

        def predict(env: FemtoEnv, observation: Floats) -> tuple[Any, float]:
            result, seconds = _timed(predictor, observation)
            return result[0] if isinstance(result, tuple) else result, seconds

        def call(env: FemtoEnv, observation: Floats) -> tuple[Any, float]:
            result, seconds = _timed(policy, env.view)
            if not isinstance(result, (tuple, list)) or len(result) != 2:
                raise ValueError(
                    f"it must return (assignment, prices), got {type(result).__name__}"
                )
            assignment, prices = checked_decision((cells, subchannels), users, *result)
            return {"assignment": assignment, "prices": prices}, seconds

        if hasattr(policy, "predict"):
            predictor, decide = _predictor(policy), predict
            env = FemtoEnv(self._scenario, action=encoding_of(policy, self._scenario))
        else:
            env, decide = FemtoEnv(self._scenario, action="physical"), call
        try:
            if hasattr(policy, "start_episode"):
                # A stream apart from the channels', and the same in any order of episodes.
                policy.start_episode(np.random.default_rng(reset["seed"]).spawn(1)[0])
            return _record(env, decide, reset)
        except (Exception, SystemExit) as error:
            at = env._simulator.rounds_played
            cause = f"{type(error).__name__}: {error}"
            raise PolicyError(f"policy {name!r} failed in round {at}: {cause}") from error


def _checked(name: str, policy: Any, scenario: Scenario) -> Any:
    if isinstance(policy, (str, os.PathLike)):
        return load_policy(policy, scenario)
    if hasattr(policy, "predict"):
        check_fit(f"policy {name!r}", policy, scenario)
    elif not callable(policy):
        raise TypeError(f"policy {name!r} must be a function of the view, or have predict()")
    return policy


def _predictor(policy: Any) -> Callable[[Floats], Any]:
    """`policy.predict`, with exploration off if it has such a switch."""
    if "deterministic" in inspect.signature(policy.predict).parameters:
        return functools.partial(policy.predict, deterministic=True)
    return policy.predict  # type: ignore[no-any-return]


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def _record(env: FemtoEnv, decide: Decide, reset: dict[str, Any]) -> dict[str, Any]:
    """One episode's columns."""
    observation, _ = env.reset(**reset)
    shape = env.scenario.shape
    user_rates, present = np.zeros(shape), np.zeros(shape[:2], bool)
    rows = []
    for _ in range(env.scenario.rounds):
        action, seconds = decide(env, observation)
        observation, _, _, _, info = env.step(action)
        played = env._simulator.last
        assert played is not None
        np.add.at(user_rates.reshape(-1), link_index(shape, played.assignment), info["rates"])
        present |= played.truth.sinr_gain.any(-1)
        faults = info["cost"] > 0, not info.get("converged", True)
        rows.append((info["revenue"], *faults, info["rates"].sum(), seconds))
    names = "revenue", "violation", "unconverged", "sum_rate", "seconds"
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return {**columns, "fairness": _jain(user_rates.sum(-1)[present])}


def _jain(rates: Floats) -> float:
    """1 if all get the same, and 1/n if one gets everything."""
    return float(rates.sum() ** 2 / (len(rates) * (rates**2).sum())) if rates.any() else 1.0
