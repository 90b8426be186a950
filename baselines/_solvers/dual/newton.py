"""Minimises the bound by a primal-dual interior-point method with Mehrotra's corrector.

Writing z for the root of a slot's best surplus makes the problem smooth:

    minimise Σν + Ση + Σz²   with   z + √c·√π - √w = slack ≥ 0 for each allowed link.

The multiplier m of that constraint gives the slot's share, y = Σ m·√c / (2√π). Shares therefore
stay accurate on weak links, where the formula y = √(wc/π) - c would cancel. Eliminating z, m and
the slacks leaves a system in ν and η alone.

The functions work on all subchannels (`only` = -1), or on subchannel `only` with η held fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines._solvers.dual.jit import kernel
from baselines._solvers.dual.linear import System, factorise, new_system, solve_in_place
from baselines._solvers.dual.problem import (
    Problem,
    best_revenue,
    dual_bound,
    marginal_price,
    subchannel_bound,
)
from baselines._solvers.dual.tree import NONE
from femto_env._inner import Floats, Ints

ALL = NONE
_ITERATIONS = 60

# Columns of `Iterate.caps`, `Iterate.slots` and `Iterate.links`.
_SPARE, _D_SPARE, _CAP_TARGET = range(3)
_Z, _D_Z, _ROOT_PRICE, _STIFFNESS, _MEAN_SLOPE, _PULL = range(6)
_M, _SLACK, _D_M, _D_SLACK, _TARGET, _RESIDUAL, _RATIO = range(7)


class Iterate(NamedTuple):
    """The method's state. Callers read `duals` and `y`; the rest is its own."""

    duals: Floats
    y: Floats
    step: Floats
    caps: Floats
    slots: Floats
    links: Floats
    system: System
    stop: Ints


@kernel
def new_iterate(p: Problem, stop: Ints) -> Iterate:
    """Room for the state of `p`. Setting `stop[0]` ends `relax` early, with a looser bound."""
    caps, slots = p.subchannels + p.cells, len(p.u)
    return Iterate(
        np.empty(caps),
        np.empty(slots),
        np.empty(caps),
        np.empty((caps, 3)),
        np.empty((slots, 6)),
        np.empty((p.last[slots - 1], 7)),
        new_system(p.cells, p.subchannels),
        stop,
    )


@kernel
def relax(p: Problem, it: Iterate, only: int, cutoff: float, tolerance: float) -> float:
    """Lower the bound until it is below `cutoff` or within `tolerance` of its least; return it."""
    bound = math.inf
    # Bold steps nearly always converge. Where they do not, start again with careful ones.
    for least_centring, boldness in ((0.0, 0.995), (0.3, 0.7)):
        pairs = _start(p, it, only)
        for _ in range(_ITERATIONS if least_centring == 0 else 4 * _ITERATIONS):
            products, error = _linearise(p, it, only)
            bound = dual_bound(p, it.duals) if only == ALL else subchannel_bound(p, it.duals, only)
            if bound <= cutoff or error <= tolerance or it.stop[0]:
                return bound
            if not error < math.inf:
                break
            length = min(1.0, _direction(p, it, only))
            centring = max((1 - length) ** 2, least_centring, 1e-4)
            _set_targets(p, it, only, max(centring * products, tolerance / 10) / pairs, length)
            _advance(p, it, only, min(1.0, boldness * _direction(p, it, only)))
    return bound if bound < math.inf else math.inf


@kernel
def _ranges(p: Problem, only: int) -> tuple[range, range]:
    """The subchannels in play, and the multipliers that may move."""
    if only == ALL:
        return range(p.subchannels), range(p.subchannels + p.cells)
    return range(only, only + 1), range(only, only + 1)


@kernel
def _start(p: Problem, it: Iterate, only: int) -> int:
    """A centred point whose prices sell about equal shares. Returns the number of inequalities."""
    subchannels, free = _ranges(p, only)
    duals, eta = it.duals, p.subchannels
    for i in free:
        duals[i] = 0.0
    pairs, turnover = len(free), 0.0
    for n in subchannels:
        for k in range(p.cells):
            slot = n * p.cells + k
            if p.last[slot] > p.first[slot]:
                share = 1 / max(p.cells * p.u[slot], len(subchannels) * p.v[slot])
                revenue, link = best_revenue(p, slot, share)
                price = revenue / share / (1 + share / p.root_c[link] ** 2)
                turnover += price * share
                pairs += p.last[slot] - p.first[slot]
                duals[n] = max(duals[n], p.u[slot] * price)
                if only == ALL:
                    duals[eta + k] = max(duals[eta + k], p.v[slot] * price)
    target = max(turnover / pairs, 1e-30)
    for i in free:
        duals[i] += target * p.cells
        it.caps[i, _SPARE] = max(target / duals[i], 0.1)
    for n in subchannels:
        for k in range(p.cells):
            slot = n * p.cells + k
            root_price, top = math.sqrt(marginal_price(p, duals, n, k)), -math.inf
            for link in range(p.first[slot], p.last[slot]):
                top = max(top, p.root_w[link] - p.root_c[link] * root_price)
            # The root of 2z(z - top) = target, and its distance from top, without cancellation.
            far = (abs(top) + math.sqrt(top * top + 2 * target)) / 2
            near = target / (2 * far)
            it.slots[slot, _Z], margin = (far, near) if top > 0 else (near, far)
            for link in range(p.first[slot], p.last[slot]):
                slack = margin + (top - (p.root_w[link] - p.root_c[link] * root_price))
                it.links[link, _SLACK], it.links[link, _M] = slack, target / slack
    return pairs


@kernel
def _linearise(p: Problem, it: Iterate, only: int) -> tuple[float, float]:
    """Update `y` and factorise. Returns the complementarity, and an estimate of the whole gap."""
    subchannels, free = _ranges(p, only)
    duals, links, slots, system, eta = it.duals, it.links, it.slots, it.system, p.subchannels
    products, error, unused = 0.0, 0.0, it.step
    for i in free:
        products += duals[i] * it.caps[i, _SPARE]
        system.diagonal[i] = it.caps[i, _SPARE] / duals[i]
        it.caps[i, _CAP_TARGET], unused[i] = 0.0, 1.0
    for n in subchannels:
        for k in range(p.cells):
            slot = n * p.cells + k
            it.y[slot], coupling = 0.0, 0.0
            if p.last[slot] > p.first[slot]:
                price, z = marginal_price(p, duals, n, k), slots[slot, _Z]
                root_price = math.sqrt(price)
                stiffness, moment, weighted, total = 0.0, 0.0, 0.0, 0.0
                for link in range(p.first[slot], p.last[slot]):
                    m, slack, root_c = links[link, _M], links[link, _SLACK], p.root_c[link]
                    ratio, residual = m / slack, z + (root_c * root_price - p.root_w[link]) - slack
                    links[link, _RATIO], links[link, _RESIDUAL] = ratio, residual
                    links[link, _TARGET] = -ratio * residual
                    stiffness += ratio
                    moment += ratio * root_c
                    weighted += m * root_c
                    total += m
                    products += m * slack
                    error += m * abs(residual)
                    # A broken constraint raises the true bound above z², however small its m.
                    broken = max(0.0, -residual - slack)
                    error += broken * (broken + 2 * abs(z))
                mean = moment / stiffness
                spread = mean * mean * 2 * stiffness / (2 + stiffness)
                if p.last[slot] - p.first[slot] > 1:
                    for link in range(p.first[slot], p.last[slot]):
                        spread += links[link, _RATIO] * (p.root_c[link] - mean) ** 2
                y = it.y[slot] = weighted / (2 * root_price)
                curvature = (spread / 4 + y / 2) / price
                slots[slot, _ROOT_PRICE], slots[slot, _STIFFNESS] = root_price, stiffness
                slots[slot, _MEAN_SLOPE] = mean
                error += (z - total / 2) ** 2
                system.diagonal[n] += p.u[slot] ** 2 * curvature
                system.diagonal[eta + k] += p.v[slot] ** 2 * curvature
                unused[n] -= p.u[slot] * y
                unused[eta + k] -= p.v[slot] * y
                coupling = p.u[slot] * p.v[slot] * curvature
            if system.long_start == 0:
                system.block[n, k] = coupling
            else:
                system.block[k, n] = coupling
    for i in free:
        # Scaling down an overfull cap can cost more than its multiplier says.
        error += duals[i] * abs(unused[i] - it.caps[i, _SPARE]) + max(0.0, -unused[i])
    if only == ALL:
        factorise(system)
    return products, products + error


@kernel
def _direction(p: Problem, it: Iterate, only: int) -> float:
    """The Newton direction to the current targets. Returns the longest step that stays inside."""
    subchannels, free = _ranges(p, only)
    step, links, slots, eta = it.step, it.links, it.slots, p.subchannels
    for i in free:
        step[i] = it.caps[i, _CAP_TARGET] - 1
    for n in subchannels:
        for k in range(p.cells):
            slot = n * p.cells + k
            if p.last[slot] > p.first[slot]:
                stiffness, mean = slots[slot, _STIFFNESS], slots[slot, _MEAN_SLOPE]
                pull, skew = 0.0, 0.0
                for link in range(p.first[slot], p.last[slot]):
                    pull += links[link, _TARGET]
                    skew += links[link, _TARGET] * (p.root_c[link] - mean)
                slots[slot, _PULL] = pull
                y = skew / 2 + mean * (pull + slots[slot, _Z] * stiffness) / (2 + stiffness)
                y /= slots[slot, _ROOT_PRICE]
                step[n] += p.u[slot] * y
                step[eta + k] += p.v[slot] * y
    if only == ALL:
        solve_in_place(it.system, step)
    else:
        step[only] /= it.system.diagonal[only]

    fall = 0.0
    for i in free:
        spare = it.caps[i, _SPARE]
        it.caps[i, _D_SPARE] = it.caps[i, _CAP_TARGET] - spare * (1 + step[i] / it.duals[i])
        fall = max(fall, -step[i] / it.duals[i], -it.caps[i, _D_SPARE] / spare)
    for n in subchannels:
        for k in range(p.cells):
            slot = n * p.cells + k
            if p.last[slot] > p.first[slot]:
                d_price = p.u[slot] * step[n] + (p.v[slot] * step[eta + k] if only == ALL else 0.0)
                d_root, stiffness = (
                    d_price / (2 * slots[slot, _ROOT_PRICE]),
                    slots[slot, _STIFFNESS],
                )
                push = slots[slot, _PULL] - stiffness * slots[slot, _MEAN_SLOPE] * d_root
                d_z = slots[slot, _D_Z] = (push - 2 * slots[slot, _Z]) / (2 + stiffness)
                for link in range(p.first[slot], p.last[slot]):
                    move, m = d_z + p.root_c[link] * d_root, links[link, _M]
                    d_m = links[link, _TARGET] - links[link, _RATIO] * move - m
                    d_slack = move + links[link, _RESIDUAL]
                    links[link, _D_M], links[link, _D_SLACK] = d_m, d_slack
                    fall = max(fall, -d_m / m, -d_slack / links[link, _SLACK])
    return 1 / max(fall, 1e-3)


@kernel
def _set_targets(p: Problem, it: Iterate, only: int, target: float, trust: float) -> None:
    """Aim each product at `target`, less the second-order term of the predictor step."""
    subchannels, free = _ranges(p, only)
    for i in free:
        it.caps[i, _CAP_TARGET] = (target - trust * it.step[i] * it.caps[i, _D_SPARE]) / it.duals[i]
    for slot in range(subchannels.start * p.cells, subchannels.stop * p.cells):
        for link in range(p.first[slot], p.last[slot]):
            second_order = trust * it.links[link, _D_M] * it.links[link, _D_SLACK]
            it.links[link, _TARGET] += (target - second_order) / it.links[link, _SLACK]


@kernel
def _advance(p: Problem, it: Iterate, only: int, length: float) -> None:
    subchannels, free = _ranges(p, only)
    for i in free:
        it.duals[i] += length * it.step[i]
        it.caps[i, _SPARE] += length * it.caps[i, _D_SPARE]
    for slot in range(subchannels.start * p.cells, subchannels.stop * p.cells):
        it.slots[slot, _Z] += length * it.slots[slot, _D_Z]
        for link in range(p.first[slot], p.last[slot]):
            it.links[link, _M] += length * it.links[link, _D_M]
            it.links[link, _SLACK] += length * it.links[link, _D_SLACK]
