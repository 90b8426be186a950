"""Training by the gradient of the revenue, through the differentiable game."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from baselines._evaluation.validation import for_learning
from baselines._learning.network import Network
from femto_env import Scenario, differentiable
from femto_env._inner import (
    CAPS,
    MAX_MARKUP,
    PRICE_DECADES,
    SMALL,
    TINY,
    Floats,
    Sampler,
    Simulator,
    capped,
    unmodelled,
    uses,
)
from femto_env.parts import Games, Market, fit_to_caps

BATCH_LINKS = 3000
_MOST_GRADIENT = 0.05
_SAMPLES, _SOFTNESS = 24, 0.015


def drops_in_batch(scenario: Scenario) -> int:
    """How many networks make one update."""
    return max(1, BATCH_LINKS * (1 + bool(scenario.stores)) // math.prod(scenario.shape))


def rounds_in_batch(scenario: Scenario) -> int:
    """How many rounds make one update: one of each network, or with stores a whole episode."""
    return drops_in_batch(scenario) * (scenario.rounds if scenario.stores else 1)


class Descent:
    """Updates a network with Adam, once for each batch."""

    def __init__(
        self,
        network: Network,
        optimizer: torch.optim.Optimizer,
        gamma: float,
        multiplier: float = 0.0,
    ) -> None:
        """`multiplier` is what a unit of outage costs, in shares of revenue."""
        self._network, self._optimizer = network, optimizer
        self._gamma, self._multiplier = gamma, multiplier

    def play(self, scenario: Scenario, rng: np.random.Generator, rates: list[float]) -> None:
        """Play new episodes, and take a learning rate off the end of `rates` for each update."""
        scenario = for_learning(scenario, "train")
        simulator = Simulator(scenario, (drops_in_batch(scenario),))
        observation = simulator.reset(rng)
        if scenario.stores:
            self._update(self._lagrangian(simulator).mean(), rates.pop())
            return
        while rates:
            now = simulator.round
            action = self._network(torch.tensor(observation), scenario.shape, deep=True)[0]
            time, prices = soft_decision(action, now.view, now.market, str(scenario.action))
            truth = now.truth
            if scenario.over_cap == "outage" and scenario.imperfect and not unmodelled(scenario):
                # One true round seldom comes near an outage, so play many that it might have been.
                truth = Sampler.of(now, scenario).draw(now.view, _SAMPLES, rng)
                time, prices = (each.expand(_SAMPLES, *each.shape) for each in (time, prices))
            payoff = differentiable.play(truth, time, prices, scenario.over_cap, _SOFTNESS)
            reward = payoff.revenue
            if scenario.over_cap == "penalty":
                reward = reward - scenario.penalty * payoff.cost
            share = reward / torch.tensor(typical_revenue(now.truth))
            self._update((share - self._multiplier * payoff.outage).mean(), rates.pop())
            # With a perfect view, a new drop teaches more than another round of this one.
            if not scenario.imperfect or simulator.rounds_played + 1 == scenario.rounds:
                return
            observation = simulator.step(action.detach().numpy())[0]

    def _lagrangian(self, simulator: Simulator) -> Tensor:
        """Each whole episode's log revenue, less its outage's cost, with gradients through time.

        The simulator plays the episode. Beside it run tensors that are 0, but have the gradient
        of what is left in the stores.
        """
        scenario, total, outage = simulator.scenario, torch.zeros(()), torch.zeros(())
        kept = dict.fromkeys(scenario.stores, torch.zeros(()))
        while not simulator.finished:
            now, levels, changes, peaks = simulator.round, {}, {}, {}
            for kind, (level, capacity, _, mean, peak) in (now.levels or {}).items():
                change = kept[kind] * torch.tensor(level < capacity)
                levels[kind], peaks[CAPS[kind]] = torch.tensor(level) + change, peak
                changes[kind] = change / torch.tensor(mean.clip(min=SMALL))
            view, truth = (
                capped(differentiable.tensors(games._replace(**peaks)), levels)
                for games in (now.view, now.truth)
            )
            action = self._network(torch.tensor(now.observation), scenario.shape, changes)[0]
            decision = soft_decision(action, view, now.market, str(scenario.action))
            payoff = differentiable.play(truth, *decision, scenario.over_cap, _SOFTNESS)
            outage = outage + payoff.outage / scenario.rounds
            total, used = total + payoff.revenue, uses(truth, payoff.power)
            for kind in levels:
                left = levels[kind] - used[kind]
                kept[kind] = self._gamma * (left - left.detach())
            simulator.step(action.detach().numpy())
        return (total + SMALL).log() - self._multiplier * outage

    def _update(self, objective: Tensor, rate: float) -> None:
        self._optimizer.zero_grad()
        (-objective).backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), _MOST_GRADIENT)
        self._optimizer.param_groups[0]["lr"] = rate
        self._optimizer.step()


def soft_decision(action: Tensor, view: Games, market: Market, encoding: str) -> tuple[Any, Any]:
    """As the encoding decodes it, but each user has part of the slot, and a price of its own."""
    weight, floor, reach = map(torch.tensor, (market.weight, market.floor, market.reach))
    game, (drops, cells, users, subchannels) = differentiable.tensors(view), weight.shape
    rows = action.double().clamp(-1, 1).reshape(drops, cells, -1, subchannels)
    time, (level, *markup) = (rows[:, :, :users] + 1) / 2, rows[:, :, users:].split(1, 2)
    g = game.cross_gain[:, :, None]
    if encoding == "price":
        most = (reach[:, :, None] * g).clamp(min=1e-100)
        return time, weight / most * 10 ** (PRICE_DECADES * level)
    power = fit_to_caps(game, ((level[:, :, 0] + 1) / 2) ** 2 * reach)
    prices = weight / (power[:, :, None] * g + floor)
    return time, prices * MAX_MARKUP ** markup[0] if markup else prices


def typical_revenue(truth: Games) -> Floats:
    """What an even split of the caps earns. Dividing by it weighs rounds as their shares do."""
    market = Market.of(truth)
    cells, subchannels = market.reach.shape[-2:]
    even = np.minimum(
        truth.interference_cap[..., None, :] / cells,
        truth.power_cap[..., None] * truth.cross_gain / subchannels,
    )
    revenue: Floats = market.revenues(even).max(-2).sum((-2, -1))
    return np.where(revenue > TINY, revenue, 1.0)
