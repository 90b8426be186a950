"""An observation with stores, as features of each link and of each store."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from baselines._learning.network import Inputs, log_count
from femto_env._inner import store_blocks

LINK_FEATURES, STORE_FEATURES = 8, 8
_LN10 = math.log(10)


class Kind(NamedTuple):
    """One kind of store. Arrays are (B, K, 1) for energy and (B, 1, N) for credit, unless stated.

    Attributes:
        axis: That of slots (B, K, N) which one store spans.
        links: (B, F, K, N, features).
        features: (..., features).
        log_price: Of the round's whole cap, if the store sold its mean inflow in even parts to
            busy users with their usual gains.
        usual: What it would earn then.
        fair: (B, K, N). Those even parts, as shares of the slots' reach.
        cap: The round's cap, in rounds of mean inflow.
        limit: 1, with the gradient of the round's cap over itself.
    """

    axis: int
    links: Tensor
    features: Tensor
    log_price: Tensor
    usual: Tensor
    fair: Tensor
    cap: Tensor
    limit: Tensor


def kinds(
    observation: Tensor, shape: tuple[int, ...], x: Inputs, changes: dict[str, Tensor]
) -> dict[str, Kind]:
    """The stores in `observation`.

    `changes` carries gradients from earlier rounds. By kind it holds zeros (B, M), whose gradient
    is that of the level in rounds of mean inflow.
    """
    shapes = store_blocks(shape)
    sizes = [math.prod(each) for each in shapes.values()]
    parts = observation[:, -sum(sizes) :].split(sizes, -1)
    blocks = {
        name: part.reshape(-1, *shapes[name]) for name, part in zip(shapes, parts, strict=True)
    }
    return {
        name: _kind(name, blocks, x, changes.get(name))
        for name in ("energy", "credit")
        if blocks[name].any()
    }


def _kind(name: str, blocks: dict[str, Tensor], x: Inputs, change: Tensor | None) -> Kind:
    axis, own, other = (2, x.log_v, x.log_u) if name == "energy" else (1, x.log_u, x.log_v)
    fill, inflow, log_level, log_cap = (row.unsqueeze(axis) for row in blocks[name].unbind(1))
    level, cap, limit = 10**log_level, 10**log_cap, torch.ones_like(fill)
    if change is not None:
        change = change.unsqueeze(axis).float()
        fill, limit = fill * (1 + change / level), 1 + change / level * (log_cap == log_level)
        level = level + change

    log_fair = -log_count(x, axis) - own - log_cap * _LN10
    busy, demand = (blocks[key].transpose(1, 2)[..., None] for key in ("busy", "demand"))
    luck = blocks["own_luck"].transpose(1, 2)
    if name == "credit":
        luck = luck - blocks["cross_luck"][:, None]
    log_sinr = log_fair[:, None] - x.log_c
    usual_sinr, usual_w = log_sinr - 2 * _LN10 * luck, x.log_w - _LN10 * demand
    usual_revenue = (usual_w + logsigmoid(usual_sinr)).exp() * x.live
    # A link's marginal revenue times its share is w·s/(1 + s)², at the SINR s.
    turnover = usual_revenue * torch.sigmoid(-usual_sinr)
    worth = turnover.amax(1).sum(axis, True) + 1e-20
    each = (worth.log() - log_count(x, axis))[:, None]
    links = [
        busy,
        (usual_w - each).clamp(-8, 8) / 3,
        (x.log_w - each).clamp(-8, 8) / 3,
        usual_sinr.clamp(-12, 12) / 3,
        log_sinr.clamp(-12, 12) / 3,
        (usual_w + usual_sinr - each).clamp(-8, 8) / 2,
        (x.log_w + log_sinr - each).clamp(-8, 8) / 2,
        (log_fair + other).clamp(-8, 4)[:, None] / 3,
    ]
    left = (10 ** blocks["rounds_left"] - 1).clamp(min=1)[..., None]
    features = [
        2 * fill - 1,
        inflow.clamp(max=4) - 1,
        (level + 0.1).log() / 2,
        ((level + 0.1) / left).log() / 2,
        (4 * (fill - 1)).exp(),
        left.log() - 3,
        2 / left,
        (left < 1.5).float(),
    ]
    return Kind(
        axis,
        torch.stack(torch.broadcast_tensors(*links), -1),
        torch.stack(torch.broadcast_tensors(*features), -1),
        worth.log() + log_cap * _LN10,
        usual_revenue.amax(1).sum(axis, True),
        log_fair.clamp(max=0).exp(),
        cap,
        limit,
    )
