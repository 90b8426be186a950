"""Which rounds policies are scored on, and against what."""

import math
from typing import Any, NamedTuple

from baselines._evaluation.seeds import episode_seed, for_purpose
from femto_env import Scenario
from femto_env._inner import trace_rounds, whole_number

HINDSIGHT = "hindsight optimum"
_MOST_ROUNDS = 100_000


class Yardstick(NamedTuple):
    """What shares are shares of."""

    name: str
    row: str
    note: str


def yardstick(scenario: Scenario) -> Yardstick:
    """Its name, the name of the row of the solver that sees the true round, and a caption."""
    if scenario.stores:
        note = (
            "Shares are of each whole episode's optimum in hindsight, which no causal policy can "
            "reach. The worst share is that of an episode."
        )
        blind = " It leaves out interference between femtocells." * scenario.cell_interference
        return Yardstick(HINDSIGHT, "hindsight", note + blind)
    if scenario.cell_interference:
        note = (
            "Shares are of an upper bound: the optimum without interference between femtocells. "
            "The last row plays that optimum's prices with the interference on."
        )
        return Yardstick("upper bound", "interference-blind", note)
    if scenario.imperfect:
        note = "Shares are of the clairvoyant optimum of the true round, which no policy can reach."
        return Yardstick("clairvoyant optimum", "clairvoyant", note)
    return Yardstick("optimum", "optimum", "Shares are of each round's proven optimum.")


def as_scored(scenario: Scenario) -> Scenario:
    """Check the length. Without rationing overselling could beat the optimum, so put it back."""
    if scenario.trace is None:
        whole_number("rounds, for scoring,", scenario.rounds, high=_MOST_ROUNDS)
    return scenario.replace(over_cap="ration") if scenario.over_cap == "penalty" else scenario


def outage_limit(scenario: Scenario) -> float | None:
    """The mean outage that a policy must keep to, if there is one."""
    return scenario.outage_limit if scenario.over_cap == "outage" else None


class HeldOut:
    """The episodes to score on: `asked` drops, or all the test rounds of a trace, each once.

    A trace's test part is cut into stretches of nearly one length. They are as many as were asked
    for, if there are enough rounds, and more where they would else be longer than an episode.
    """

    def __init__(self, scenario: Scenario, asked: int) -> None:
        self.episodes = whole_number("episodes", asked, high=2**28)
        self.scenario = as_scored(for_purpose(scenario, "test"))
        if scenario.trace is None:
            self._length, self._longer = scenario.rounds, 0
        else:
            total = len(trace_rounds(self.scenario))
            # With stores, a shorter episode is another game.
            asked = 1 if scenario.stores else min(asked, total)
            self.episodes = max(asked, math.ceil(total / scenario.rounds))
            self._length, self._longer = divmod(total, self.episodes)

    def length(self, episode: int) -> int:
        """How many rounds an episode has."""
        return self._length + (episode < self._longer)

    def reset_arguments(self, seed: int, episode: int) -> dict[str, Any]:
        """What `reset` needs to start an episode."""
        arguments: dict[str, Any] = {"seed": episode_seed("test", seed, episode)}
        if self.scenario.trace is not None:
            arguments["options"] = {"start": episode * self._length + min(episode, self._longer)}
        return arguments
