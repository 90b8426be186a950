"""Which rounds policies are scored on, and against what."""

from typing import Any, NamedTuple

from baselines._seeds import episode_seed, for_purpose
from femto_env import Scenario
from femto_env._checks import whole_number


class Yardstick(NamedTuple):
    """What shares are shares of."""

    name: str
    row: str
    note: str


def yardstick(scenario: Scenario) -> Yardstick:
    """Its name, the name of the row of the solver that sees the true round, and a caption."""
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


def held_out(scenario: Scenario, episodes: int) -> tuple[Scenario, int]:
    """The scenario and the number of episodes to score on.

    Episodes of a trace must not overlap, or the intervals would be too narrow. So a short test
    part gives shorter episodes, and then fewer.
    """
    whole_number("episodes", episodes, high=2**28)
    # Without rationing, overselling could beat the optimum.
    scenario = for_purpose(scenario, "test").replace(over_cap="ration")
    if scenario.trace is None:
        return scenario, episodes
    episodes = min(episodes, len(scenario._trace_rounds))
    return scenario.replace(
        rounds=min(scenario.rounds, len(scenario._trace_rounds) // episodes)
    ), episodes


def reset_arguments(scenario: Scenario, episodes: int, seed: int, episode: int) -> dict[str, Any]:
    """What `reset` needs to start one of the episodes of `held_out`."""
    arguments: dict[str, Any] = {"seed": episode_seed("test", seed, episode)}
    if scenario.trace is not None:
        arguments["options"] = {"start": episode * (len(scenario._trace_rounds) // episodes)}
    return arguments
