"""A policy's share of the optimum on validation rounds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines._evaluation.gap import share_of
from baselines._evaluation.seeds import Purpose, episode_seed, for_purpose
from baselines._solvers.budget import Budget, optima_and_gaps
from femto_env import FemtoVectorEnv, Scenario
from femto_env._inner import Floats

_ROUNDS, _LINKS = 4000, 500_000
COARSE = Budget(gap=1e-5)
"""Close enough to choose between policies."""
_HINDSIGHT = Budget(gap=1e-4)


def for_learning(scenario: Scenario, purpose: Purpose) -> Scenario:
    """Short episodes show more drops for the same work. Stores and a private λ need long ones."""
    scenario = for_purpose(scenario, purpose)
    if scenario.private_utility or scenario.stores:
        return scenario
    return scenario.replace(rounds=min(scenario.rounds, 4 * max(1, scenario.report_delay)))


class Validation:
    """Fixed rounds, whose optima are proven once, since no action changes them."""

    def __init__(self, scenario: Scenario, most_rounds: int = _ROUNDS, part: float = 1) -> None:
        self.scenario = scenario = for_learning(scenario, "validation").replace(over_cap="ration")
        rounds = int(part * min(most_rounds, _LINKS // math.prod(scenario.shape)))
        self._envs = FemtoVectorEnv(max(2, rounds // scenario.rounds), scenario)
        self._optima: list[Floats] = []

    def share(self, act: Callable[[FemtoVectorEnv, Floats], Any]) -> float:
        """The mean share that `act(envs, observations)` earns."""
        envs, revenues = self._envs, []
        observations, _ = envs.reset(seed=episode_seed("validation", 0, 0))
        if self.scenario.stores and not self._optima:
            self._optima.append(optima_and_gaps(_HINDSIGHT.prove_many(envs.episodes))[0])
        for index in range(self.scenario.rounds):
            if index == len(self._optima) and not self.scenario.stores:
                self._optima.append(optima_and_gaps(COARSE.prove_many(envs.instances))[0])
            observations, rewards, *_ = envs.step(act(envs, observations))
            revenues.append(rewards)
        earned = np.sum(revenues, 0, keepdims=True) if self.scenario.stores else revenues
        return float(np.mean(share_of(earned, np.array(self._optima))))
