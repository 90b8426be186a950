"""The curves φ of `femto_env`'s objectives, compiled. The `bend` picks one.

A link with the weight w has the cost cπ for each unit of SINR. With u = cπ/w below 1, its surplus
is w·(1 - √u)² for a payment, and w·(u - 1 - ln u) for a rate.
"""

import math

from baselines._solvers.jit import kernel
from femto_env._inner import PAYMENT


@kernel
def worth(bend: int, sinr: float) -> float:
    """φ(γ)."""
    if bend == PAYMENT:
        return sinr / (1 + sinr)
    # `log1p` takes three times as long, and only a small γ needs it.
    return math.log(1 + sinr) if sinr > 0.01 else math.log1p(sinr)


@kernel
def turnover(bend: int, sinr: float) -> float:
    """γ·φ'(γ)."""
    return sinr / (1 + sinr) / (1 + sinr if bend == PAYMENT else 1.0)


@kernel
def headroom(bend: int, root_w: float, root_cost: float) -> float:
    """1 + γ, where w·φ'(γ) is the cost."""
    ratio = root_w / root_cost
    return ratio if bend == PAYMENT else ratio * ratio


@kernel
def margin(bend: int, root_w: float, root_c: float, r: float) -> tuple[float, float, float]:
    """At the price π = r²: the signed root M of the surplus, κ = -dM/dr, and -d ln κ / d ln r."""
    if bend == PAYMENT:
        return root_w - root_c * r, root_c, 0.0
    root_u = root_c * r / root_w
    u = root_u * root_u
    t = 1 - u
    if u == 0:
        return math.inf, math.inf, 1.0
    if abs(t) < 1e-4:
        # The formulas below cancel here. The surplus is w·(t·shape)².
        shape, fade = math.sqrt(0.5 + t / 3 + t * t / 4), 1 / 3 + t / 9
    else:
        unit_surplus = -math.log(u) - t
        shape, fade = math.sqrt(unit_surplus) / abs(t), (1 + u) / t - t / unit_surplus
    return root_w * t * shape, root_c / (root_u * shape), fade
