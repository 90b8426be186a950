"""The cells as a team: each picks its own users and powers, from what it can know."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_env._checks import check_shape, real_array, whole_number
from femto_env._envs.local import CellBlocks, Measured
from femto_env._envs.simulator import Simulator
from femto_env._game.decision import Powers
from femto_env._game.equations import LN2, TINY, Array
from femto_env._game.instance import Games
from femto_env._game.market import Market
from femto_env._game.objective import Objective
from femto_env._leader.encodings import PowerAction
from femto_env._scenario.fields import Scenario
from femto_env._scenario.ids import ScenarioLike, load_scenario
from femto_env._state import dynamics_of
from femto_env._types import Floats

NEIGHBOURS, _MOST_NEIGHBOURS = 5, 500


def team_scenario(scenario: ScenarioLike, settings: dict[str, Any]) -> Scenario:
    """A user's scenario, as a team plays it."""
    if settings.get("action", "power") != "power":
        raise ValueError("action cannot be set for a team, whose cells always choose powers")
    return load_scenario(scenario, **settings | {"action": "power"})


class Cells:
    """Between a simulator's rounds and the observations and actions of its cells (..., K, size)."""

    def __init__(self, scenario: Scenario, neighbours: int) -> None:
        if Objective.of(scenario).paid:
            raise ValueError(
                "a team needs an objective of rates, since it sets no prices; set objective to "
                '"welfare", "sum-rate", "fairness" or "delivered"'
            )
        neighbours = whole_number("neighbours", neighbours, 0, _MOST_NEIGHBOURS)
        self.blocks = CellBlocks(scenario.shape[1:], neighbours, dynamics_of(scenario).held)
        self.observation_space = self.blocks.space
        self._action = PowerAction()
        self.action_space: spaces.Box = self._action.space((1, *scenario.shape[1:]))
        # For learners that are handed nothing but the spaces.
        vars(self.observation_space).update(
            neighbours=neighbours,
            cell_shape=scenario.shape[1:],
            held=dynamics_of(scenario).held,
        )

    def measured(self, simulator: Simulator) -> Measured:
        """The last round."""
        last, walk = simulator.last, simulator.walk
        worth = walk.dynamics.worth_of_bits(walk.kept, simulator.round.truth)
        if last is None:
            return Measured.nothing(simulator.round.truth, worth)
        users = np.arange(last.truth.sinr_gain.shape[-2])[:, None]
        time = 1.0 * (last.assignment[..., None, :] == users)
        return Measured.of(last.truth, time, last.result.demand, last.result.power, worth)

    def observe(self, simulator: Simulator, last: Measured | None = None) -> Floats:
        """What each cell sees before the coming round."""
        game, walk = simulator.round.truth, simulator.walk
        bits = walk.dynamics.held_bits(walk.state, game)
        last = last or self.measured(simulator)
        seen: Floats = self.blocks.observe(game, last, bits, simulator.rounds_left)
        return seen

    def decode(self, simulator: Simulator, actions: Any) -> Powers:
        """What the cells' actions mean."""
        game, actions = simulator.round.truth, real_array("action", actions)
        check_shape("action", actions, (*game.power_cap.shape, *self.action_space.shape), "by cell")
        return self._action.decode(actions.reshape(*simulator.batch, -1), game, Market.of(game))

    def soften(self, game: Games, market: Market, actions: Array) -> dict[str, Array]:
        """The same on tensors, as keywords of the differentiable game."""
        return self._action.soften(actions.flatten(-2), game, market)

    def step(self, simulator: Simulator, actions: Any) -> tuple[Floats, Any, dict[str, Floats]]:
        """Play a round. Returns the observations, the reward, and each cell's info (..., K)."""
        reward = simulator.play(self.decode(simulator, actions))[1]
        last = self.measured(simulator)
        value, harm = _value_and_harm(simulator, last)
        info = {"rate": last.rate.sum(-1), "value": value, "harm": harm}
        return self.observe(simulator, last), reward, info


def _value_and_harm(simulator: Simulator, last: Measured) -> tuple[Floats, Floats]:
    """Each cell's weighted rate, and what the others' would have gained if it had been silent."""
    assert simulator.last is not None
    game, power = simulator.last.truth, simulator.last.result.power
    signal, rise = ((last.time * each).sum(-2) for each in (game.sinr_gain, last.rise))
    caused = np.einsum("...jkfn,...kfn->...jkn", last.loudness, last.time) * last.sent[..., None, :]
    # Without the cell, rationing would scale the others down less.
    used = game.cross_gain * power
    others = (used.sum(-2, keepdims=True) - used).clip(min=TINY)
    room = game.interference_cap[..., None, :] / others
    raised = np.minimum(room, 1 / last.scaled[..., None, :].clip(min=TINY)).clip(1, 1e30)[
        ..., None, :
    ]
    noise = 1 + raised * (rise[..., None, :, :] - 1 - caused).clip(min=0)
    spared = raised * (signal * power)[..., None, :, :] / noise
    gained = Objective.of(game).worth(spared) / LN2 - last.rate[..., None, :, :]
    harm = np.einsum("...jkn,...kn,jk->...j", gained, last.weight, 1 - np.eye(power.shape[-2]))
    return (last.weight * last.rate).sum(-1), harm.clip(min=0)
