"""The followers' best response, and what the caps leave of it.

Everything here works over any leading batch axes, so both environments share it.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femto_env._checks import check_entries, check_shape, real_array
from femto_env._game.instance import Games, Instance
from femto_env._types import Floats, Ints, Shape

LN2 = math.log(2)
TOLERANCE = 1e-9
"""Relative excess over a cap that still counts as feasible."""
MAX_EXCESS = 1e6
"""The most that one cap adds to the cost, so that a price of 0 has a finite cost."""

# Stand-ins for 0 and infinity. They give the right limits and never NaN.
TINY = 1e-200

# NumPy takes longer to convert a Python number than to process a small round, so the operands of
# the step are arrays already.
_ZERO, _ONE, _LN2, _TINY = np.array(0.0), np.array(1.0), np.array(LN2), np.array(TINY)
_SMALL, _HUGE, _NOBODY = np.array(1e-100), np.array(1e200), np.array(-1)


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


def play(instance: Instance, assignment: ArrayLike, prices: ArrayLike) -> Outcome:
    """Announce an assignment and prices, and let the users respond.

    Demand over a cap is rationed: each cell over its power cap scales its powers down by one
    factor, then each subchannel over its interference cap does. Users pay the announced price
    for what they get.

    Args:
        instance: The round.
        assignment: (K, N), int. The user in each slot, or -1 for nobody.
        prices: (K, N), per watt of interference. 0 and infinity are legal.
    """
    check_instance(instance)
    users, charged = checked_decision(
        instance.cross_gain.shape, instance.shape[1], assignment, prices
    )
    result = settle(instance._games, users, charged)
    return Outcome(
        demand=np.where((charged == 0) & (result.demand > 0), np.inf, result.demand),
        power=result.power,
        revenue=float(result.revenue),
        feasible=bool(result.cost == 0),
        rates=result.rates,
        utilities=result.utilities,
        interference=over_cells(instance.cross_gain * result.power),
        cost=float(result.cost),
    )


def check_instance(instance: object) -> None:
    """Refuse anything but an `Instance`."""
    if not isinstance(instance, Instance):
        raise TypeError(f"instance must be a femto_env.Instance, got {type(instance).__name__}")


def checked_decision(
    slots: Shape, users: int, assignment: ArrayLike, prices: ArrayLike
) -> tuple[Ints, Floats]:
    """An assignment and prices as arrays of the right type, or an error that names the fault."""
    chosen, charged = real_array("assignment", assignment), real_array("prices", prices)
    axes = "environments, " * (len(slots) - 2) + "cells, subchannels"
    check_shape("assignment", chosen, slots, axes)
    check_shape("prices", charged, slots, axes)
    valid = (chosen >= -1) & (chosen < users) & (chosen == np.floor(chosen))
    check_entries("assignment", chosen, valid, f"a user from 0 to {users - 1}, or -1 for nobody")
    check_entries("prices", charged, charged >= 0, "non-negative")
    return chosen.astype(np.intp), charged.astype(np.float64)


def settle(games: Games, assignment: Ints, prices: Floats, ration: bool = True) -> Settlement:
    """Play a valid decision. Without `ration`, users get all that they ask for."""
    links = link_index(games.sinr_gain.shape, assignment)
    gain = games.sinr_gain.take(links)
    worth = games.utility_gain.take(links)
    np.putmask(worth, assignment == _NOBODY, _ZERO)
    per_watt = np.minimum(prices, _HUGE) * games.cross_gain

    # Equation (8): fill up to the level w/(μg) from the floor 1/h.
    level = worth / np.maximum(per_watt * _LN2, _SMALL)
    power = demand = np.maximum(level - _ONE / np.maximum(gain, _TINY), _ZERO)

    uses = cap_uses(games, demand)
    cost = np.zeros(assignment.shape[:-2])
    if max(largest(uses[0]), largest(uses[1])) > 1 + TOLERANCE:
        cost = _excess(uses[0]) + _excess(uses[1])
        if ration:
            power = fit_to_caps(games, demand)
            uses = cap_uses(games, power)

    payments = per_watt * power
    rates = np.log1p(gain * power) / _LN2
    revenue = over_subchannels(payments).dot(_ones(payments.shape[-2]))
    return Settlement(demand, power, revenue, rates, worth * rates - payments, *uses, cost)


def fit_to_caps(games: Games, power: Floats) -> Floats:
    """Scale down each cell over its power cap, then each subchannel over its interference cap."""
    load = over_subchannels(power)
    if np.count_nonzero(load > games.power_cap):
        power = power * _factor(games.power_cap, load)[..., None]
    interference = over_cells(games.cross_gain * power)
    return power * _factor(games.interference_cap, interference)[..., None, :]


def cap_uses(games: Games, power: Floats) -> tuple[Floats, Floats]:
    """The share of each interference cap (..., N) and power cap (..., K) that `power` takes."""
    return (
        over_cells(games.cross_gain * power) / np.maximum(games.interference_cap, _SMALL),
        over_subchannels(power) / np.maximum(games.power_cap, _SMALL),
    )


def _factor(cap: Floats, load: Floats) -> Floats:
    factor: Floats = cap / np.maximum(load, cap + _TINY)
    return factor


def _excess(use: Floats) -> Any:
    return np.where(use > 1 + TOLERANCE, np.minimum(use - 1, MAX_EXCESS), 0.0).sum(-1)


def over_cells(slots: Floats) -> Floats:
    """Sum (..., K, N) to (..., N). On short axes a product is much faster than `sum`."""
    ones = _ones(slots.shape[-2])
    return ones.dot(slots) if slots.ndim == 2 else ones @ slots


def over_subchannels(slots: Floats) -> Floats:
    """Sum (..., K, N) to (..., K)."""
    ones = _ones(slots.shape[-1])
    if slots.ndim == 2:
        sums: Floats = slots.dot(ones)
        return sums
    return (slots.reshape(-1, len(ones)) @ ones).reshape(slots.shape[:-1])


def largest(values: Floats) -> float:
    """`values.max()`, at a quarter of its overhead. NaN wins."""
    return values.item(values.argmax())


def link_index(shape: Shape, assignment: Ints) -> Ints:
    """Flat indices of the assigned links in an array of `shape`.

    For nobody the index is valid, but that of some other link.
    """
    first, stride = _link_steps(shape)
    return first + assignment * stride


@lru_cache(maxsize=16)
def _ones(size: int) -> Floats:
    return np.ones(size)


@lru_cache(maxsize=16)
def _link_steps(shape: Shape) -> tuple[Ints, Ints]:
    return np.arange(math.prod(shape)).reshape(shape)[..., 0, :].copy(), np.array(shape[-1])
