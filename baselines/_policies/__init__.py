"""Policies that neither learn nor prove anything. All keep the demand within the caps they see."""

from collections.abc import Callable
from typing import Any

from baselines._policies.choose_then_price import largest_gain, local_search
from baselines._policies.links import RandomPower, fplinq, full_power
from baselines._policies.shares import Random, RoundRobin
from baselines._policies.uniform import uniform_price
from femto_env._inner import best_user

HEURISTICS: dict[str, Callable[[], Any]] = {
    "random": Random,
    "round-robin": RoundRobin,
    "best-user": lambda: best_user,
    "uniform-price": lambda: uniform_price,
    "largest-gain": lambda: largest_gain,
    "local-search": lambda: local_search,
}
IN_POWERS: dict[str, Callable[[], Any]] = {
    "full-power": lambda: full_power,
    "random-power": RandomPower,
    "fplinq": lambda: fplinq,
}
