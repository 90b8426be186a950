"""Where a policy's training does not suit the rounds that it is scored on."""

import math
from typing import Any

from baselines._evaluation.held_out import scored_part
from baselines._learning.networks.design import Design
from femto_env import Scenario

Record = dict[str, Any]
"""How weights were made, as `femto train` stores it."""


def kept_for_tests(record: Record, scenario: Scenario) -> float | None:
    """The `test_fraction` of a training run on the scenario's own trace; None for any other run."""
    trained = record.get("settings", {}).get("scenario", {})
    same = scenario.trace is not None and (trained.get("trace") or {}).get("sha256")
    return float(trained["test_fraction"]) if same and same == scenario.trace.sha256 else None


def met_in_training(name: str, record: Record, scenario: Scenario) -> str:
    """What to say of a policy that has met some of the scored rounds; empty if it has not."""
    fraction = kept_for_tests(record, scenario)
    if fraction is None or (scored_part(scenario) == "test" and scenario.test_fraction <= fraction):
        return ""
    return (
        f"{name} was trained on some of the rounds that it is scored on; "
        f"only the test part at test_fraction={fraction:g} is new to it"
    )


def other_caps(name: str, record: Record, scenario: Scenario) -> str:
    """What to say of shipped weights at caps where they fall behind; empty where they hold up."""
    if not record:
        return ""
    low, high = _tolerated(name.partition("@")[0], Design(**record["design"]))
    for cap in ("interference_cap", "power_cap") if scenario.trace is None else ():
        trained, played = record["settings"]["scenario"][cap], getattr(scenario, cap)
        if not low <= played / trained <= high:
            return (
                f"{name} was trained with {cap} at {trained:.3g} W, and may do badly this far from "
                "that; femto train makes weights for your own caps"
            )
    return ""


def _tolerated(algorithm: str, design: Design) -> tuple[float, float]:
    """The factors on either cap between which shipped weights were measured to hold up."""
    if design.stores:
        return 0.09, math.inf
    if design.links:
        return 9e-7, 1.1e4
    if algorithm == "gradient" and not (design.imperfect or design.schedules):
        return 9e-5 * design.neighbours, math.inf
    return 0.2, 5.0
