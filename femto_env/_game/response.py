"""Playing a decision: what the users ask for, what they get, and what that earns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._game.equations import (
    LN2,
    best_response,
    cap_uses,
    charge,
    fit_to_interference_caps,
    fit_to_power_caps,
)
from femto_env._game.instance import Game, Instance, assigned, check_instance
from femto_env._types import Floats, Ints, Shape

RULES = "ration", "penalty", "outage"
"""Both kinds of cap ration; neither does; or cells do, and a flooded subchannel earns nothing."""
TOLERANCE = 1e-9
"""Relative excess over a cap that still counts as feasible."""
MAX_EXCESS = 1e6
"""The most that one cap adds to the cost, so that a price of 0 has a finite cost."""


class Outcome(NamedTuple):
    """What follows from an assignment and its prices.

    Attributes:
        demand: (K, N), W. The power that each user asks for; infinite at a price of 0.
        power: (K, N), W. The power that it gets.
        revenue: The sum of the users' payments.
        feasible: Whether the demand was within every cap, to a relative 1e-9.
        rates: (K, N), bit/s/Hz.
        utilities: (K, N). The worth of the rate to the user, less its payment.
        interference: (N,), W. What reaches the macro user of each subchannel.
        cost: The demand over each cap as a share of that cap, summed over all caps.
    """

    demand: Floats
    power: Floats
    revenue: float
    feasible: bool
    rates: Floats
    utilities: Floats
    interference: Floats
    cost: float


class Settlement(NamedTuple):
    """`Outcome` over batch axes, with the share of each cap in use."""

    demand: Floats
    power: Floats
    revenue: Any
    rates: Floats
    utilities: Floats
    interference_use: Floats
    power_use: Floats
    cost: Any
    outage: Any


def play_round(instance: Instance, assignment: ArrayLike, prices: ArrayLike) -> Outcome:
    """`femto_env.play`, for one round."""
    check_instance(instance)
    users, charged = checked_decision(
        instance.cross_gain.shape, instance.shape[1], assignment, prices
    )
    result = settle(instance, users, charged)
    return Outcome(
        demand=np.where((charged == 0) & (result.demand > 0), np.inf, result.demand),
        power=result.power,
        revenue=float(result.revenue),
        feasible=bool(result.cost == 0),
        rates=result.rates,
        utilities=result.utilities,
        interference=(instance.cross_gain * result.power).sum(0),
        cost=float(result.cost),
    )


def checked_decision(
    slots: Shape, users: int, assignment: ArrayLike, prices: ArrayLike
) -> tuple[Ints, Floats]:
    """An assignment and prices as arrays of the right type, or an error that names the fault."""
    chosen, charged = real_array("assignment", assignment), real_array("prices", prices)
    axes = "environments or rounds, " * (len(slots) - 2) + "cells, subchannels"
    check_shape("assignment", chosen, slots, axes)
    check_shape("prices", charged, slots, axes)
    valid = (chosen >= -1) & (chosen < users) & (chosen == np.floor(chosen))
    check_entries("assignment", chosen, valid, f"a user from 0 to {users - 1}, or -1 for nobody")
    check_entries("prices", charged, charged >= 0, "non-negative")
    return chosen.astype(np.intp), charged.astype(np.float64)


def settle(
    game: Game,
    assignment: Ints,
    prices: Floats,
    over_cap: str = "ration",
    asked: Floats | None = None,
) -> Settlement:
    """Play a valid decision, under one of `RULES` for demand over a cap.

    The users demand their best response, unless they have `asked` for other powers.
    """
    gain = assigned(game.sinr_gain, assignment)
    worth = assigned(game.utility_gain, assignment) * (assignment >= 0)
    per_watt = charge(prices, game.cross_gain)
    power = demand = best_response(worth, gain, per_watt) if asked is None else asked

    uses = cap_uses(game, demand)
    cost = outage = np.zeros(assignment.shape[:-2])
    if max(uses[0].max(), uses[1].max()) > 1 + TOLERANCE:
        cost = excess(uses[0]) + excess(uses[1])
        if over_cap != "penalty" and uses[1].max() > 1:
            power = fit_to_power_caps(game, demand)
            uses = cap_uses(game, power)
        flooded = uses[0] > 1 + TOLERANCE
        outage = flooded.sum(-1) / flooded.shape[-1]
        if over_cap == "ration":
            power = fit_to_interference_caps(game, power)
            uses = cap_uses(game, power)
        elif over_cap == "outage":
            per_watt, cost = per_watt * ~flooded[..., None, :], outage

    payments = per_watt * power
    rates = np.log1p(gain * power) / LN2
    revenue = payments.sum((-2, -1))
    return Settlement(demand, power, revenue, rates, worth * rates - payments, *uses, cost, outage)


def excess(use: Any) -> Any:
    """How far the caps on the last axis are exceeded, in all."""
    return ((use - 1).clip(max=MAX_EXCESS) * (use > 1 + TOLERANCE)).sum(-1)
