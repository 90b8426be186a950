"""The cells as agents, on PettingZoo, over the same physics and seeds as the Gymnasium ids."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space

from femto_env._envs.followers import POWERS_FIXED, Offer, cell_spaces
from femto_env._envs.single import FemtoEnv
from femto_env._extras import require
from femto_env._game.decision import Decision, Priced, checked, returned
from femto_env._game.shares import best_user
from femto_env._leader.view import View
from femto_env._scenario.ids import ScenarioLike
from femto_env._types import Floats

require("multi-agent")
from pettingzoo import AECEnv, ParallelEnv  # noqa: E402
from pettingzoo.utils.wrappers import OrderEnforcingWrapper  # noqa: E402

__all__ = ["env", "parallel_env"]

_LEADER = "leader"
_Leader = Callable[[View], tuple[Any, Any]]


def env(scenario: ScenarioLike = "Femto-v0", **settings: Any) -> Any:
    """A game in turns: "leader" announces, and then "cell_0", "cell_1"... choose their powers.

    Args:
        scenario: As for `FemtoEnv`.
        **settings: `render_mode`, and any field of `Scenario`.
    """
    return OrderEnforcingWrapper(_Turns(FemtoEnv(scenario, **settings)))


def parallel_env(
    scenario: ScenarioLike = "Femto-v0", leader: _Leader | None = None, **settings: Any
) -> Any:
    """The cells alone, all at once.

    Args:
        scenario: As for `FemtoEnv`.
        leader: A function from the view to an assignment and prices. By default it sells equal
            shares of the caps, each to the user who adds most to the objective.
        **settings: `render_mode`, and any field of `Scenario`.
    """
    if leader is not None and not callable(leader):
        raise TypeError(f"leader must be a function of the view, got {type(leader).__name__}")
    return _Cells(FemtoEnv(scenario, **settings), leader or best_user)


class _Shared:
    """What both forms do with the Gymnasium environment inside them."""

    agents: list[str]

    def __init__(self, inner: FemtoEnv, others: list[str]) -> None:
        self._inner, self._simulator, self.scenario = inner, inner._simulator, inner.scenario
        self.metadata = {**inner.metadata, "name": "femto_v0", "is_parallelizable": False}
        self.render_mode = inner.render_mode
        self._cells = [f"cell_{cell}" for cell in range(inner.scenario.cells)]
        self.possible_agents, self.agents = [*others, *self._cells], []
        own: dict[str, Any] = dict.fromkeys(others, (inner.observation_space, inner.action_space))
        own |= {name: cell_spaces(inner.scenario.shape) for name in self._cells}
        self.observation_spaces: dict[str, Space[Any]] = {n: pair[0] for n, pair in own.items()}
        self.action_spaces: dict[str, Space[Any]] = {name: pair[1] for name, pair in own.items()}

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def render(self) -> Any:
        return self._inner.render()

    def close(self) -> None:
        self._inner.close()

    def equilibrium(self) -> dict[str, Floats]:
        """Each cell's action in the announced round, if it responds as it does in the id."""
        return dict(zip(self._cells, self._offer.equilibrium(), strict=True))

    def _start(self, seed: int | None, options: dict[str, Any] | None) -> dict[str, Any]:
        # PettingZoo's own tests pass the key "options".
        ours = {key: value for key, value in (options or {}).items() if key != "options"}
        info = self._inner.reset(seed=seed, options=ours)[1]
        self.agents = list(self.possible_agents)
        return self._infos(info, np.zeros(len(self._cells)))

    def _announce(self, decision: Decision) -> None:
        self._offer = Offer(self._simulator, decision)
        self._seen = dict(zip(self._cells, self._offer.observations(), strict=True))

    def _play(self, asked: list[Floats]) -> tuple[dict[str, float], dict[str, Any]]:
        """Every agent's reward and info."""
        _, reward, info, regrets = self._offer.play(np.array(asked))
        if self.render_mode == "human":
            self.render()
        rewards = dict(zip(self._cells, info["utilities"].sum(1).tolist(), strict=True))
        rewards[_LEADER] = reward
        return {name: rewards[name] for name in self.agents}, self._infos(info, regrets)

    def _infos(self, info: dict[str, Any], regrets: Floats) -> dict[str, Any]:
        common = {"nash_conv": float(regrets.sum()), "revenue": float(info["revenue"])}
        infos = {
            name: {**common, "regret": float(r)}
            for name, r in zip(self._cells, regrets, strict=True)
        }
        infos[_LEADER] = info | common
        return {name: infos[name] for name in self.agents}

    def _ends(self) -> list[dict[str, bool]]:
        return [dict.fromkeys(self.agents, end) for end in self._simulator.ends]


class _Cells(_Shared, ParallelEnv):  # type: ignore[misc]
    def __init__(self, inner: FemtoEnv, leader: _Leader) -> None:
        super().__init__(inner, [])
        self._leader = leader

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        infos = self._start(seed, options)
        if hasattr(self._leader, "start_episode"):
            self._leader.start_episode(self._inner.np_random.spawn(1)[0])
        return self._lead(), infos

    def step(self, actions: dict[str, Any]) -> Any:
        if not self.agents:
            raise ValueError("call reset() first: there is no episode going on")
        for name in set(self._cells) - actions.keys():
            raise ValueError(f"actions has none for {name}")
        asked = [self._offer.powers(name, k, actions[name]) for k, name in enumerate(self._cells)]
        (rewards, infos), ends = self._play(asked), self._ends()
        self.agents = [] if self._simulator.finished else self.agents
        return self._lead(), rewards, *ends, infos

    def _lead(self) -> dict[str, Floats]:
        view = self._inner.view
        self._announce(checked(returned(self._leader(view)), view.cross_gain.shape, view.shape[1]))
        return self._seen


class _Turns(_Shared, AECEnv):  # type: ignore[misc]
    agent_selection: str

    def __init__(self, inner: FemtoEnv) -> None:
        if inner.scenario.action == "power":
            raise ValueError(f'{POWERS_FIXED}; set action="share"')
        super().__init__(inner, [_LEADER])

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.infos = self._start(seed, options)
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self._open_round()

    def observe(self, agent: str) -> Floats:
        return (self._simulator.round.observation if agent == _LEADER else self._seen[agent]).copy()

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            self._was_dead_step(action)
            return
        if agent == _LEADER:
            self._announce(self._inner.decode(action))
        else:
            self._asked.append(self._offer.powers(agent, len(self._asked), action))
        self._cumulative_rewards[agent] = 0.0
        if len(self._asked) < len(self._cells):
            self._clear_rewards()
            self.agent_selection = self._cells[len(self._asked)]
            return
        self.rewards, self.infos = self._play(self._asked)
        self._accumulate_rewards()
        self._open_round()

    def _open_round(self) -> None:
        """Until the leader announces, nobody has a resource block."""
        rbs = self._simulator.round.truth.cross_gain.shape
        self._announce(Priced(np.full(rbs, -1), np.full(rbs, np.inf)))
        self.terminations, self.truncations = self._ends()
        self.agent_selection = _LEADER
        self._asked: list[Floats] = []
