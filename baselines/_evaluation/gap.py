"""Scoring each step against its optimum while an agent plays."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from baselines._solvers import METHODS
from baselines._solvers.budget import PROVEN, Budget, optima_and_gaps
from femto_env import FemtoVectorEnv
from femto_env._inner import check_choice

_KEYS = "optimum", "share", "gap"
Step = tuple[Any, Any, Any, Any, dict[str, Any]]


class OptimalityGap(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds each round's `optimum`, and the `share` of it that was earned, to `info`.

    It wraps a single or a vector environment. A round whose optimum is 0 has a share of 1. In the
    penalty mode, the share is of what the prices would have earned with rationing. If the solver
    leaves a round unproven, `optimum` is its bound, and `info["gap"]` is above 0.

    With stores, the optimum is the whole episode's, in hindsight, and only its last step has these
    keys. `as_reward` then divides each reward by that optimum, so that they sum to the share.

    Args:
        env: The environment.
        as_reward: Make the share the reward. In the penalty mode, the penalty is still taken off,
            in the same unit.
        method: The exact solver.
        gap: The relative gap to prove.
        time_limit: Seconds for each round, in place of the default budget of search nodes.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorGap(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(
        self,
        env: Any,
        as_reward: bool = False,
        method: str = "dual",
        gap: float = PROVEN,
        time_limit: float | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        RecordConstructorArgs.__init__(
            self, as_reward=as_reward, method=method, gap=gap, time_limit=time_limit
        )
        gymnasium.Wrapper.__init__(self, env)
        self._as_reward, self._method, self._budget = as_reward, method, Budget(gap, time_limit)
        stores = env.get_wrapper_attr("scenario").stores
        self._account = _Account(1, method, self._budget) if stores else None

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset; the scores are 0 until a round has been played."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info if self._account else info | dict.fromkeys(_KEYS, 0.0)

    def _step_in_hindsight(self, account: "_Account", action: Any) -> Step:
        attribute = self.env.get_wrapper_attr
        account.open([attribute("rounds_played")], lambda: [attribute("episode")])
        observation, reward, terminated, truncated, info = self.env.step(action)
        scores = account.add(info["revenue"])
        if terminated:
            info.update((key, values.item()) for key, values in scores.items())
        if self._as_reward:
            reward = float(account.scaled(reward)[0])
        return observation, reward, terminated, truncated, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step, and score the round that was played."""
        if self._account is not None:
            return self._step_in_hindsight(self._account, action)
        instance = self.env.get_wrapper_attr("instance")
        observation, reward, terminated, truncated, info = self.env.step(action)
        # Under Autoreset, the step after an episode's end only resets.
        if not (terminated or truncated or self.env.get_wrapper_attr("rounds_played")):
            return observation, reward, terminated, truncated, info | dict.fromkeys(_KEYS, 0.0)
        (optimum,), (gap,) = optima_and_gaps([self._budget.prove(instance, self._method)])
        share, scaled = _shares(info, reward, optimum)
        info.update(optimum=float(optimum), share=float(share), gap=float(gap))
        return (
            observation,
            float(scaled) if self._as_reward else reward,
            terminated,
            truncated,
            info,
        )


class _VectorGap(VectorWrapper):
    def __init__(
        self,
        env: Any,
        as_reward: bool = False,
        method: str = "dual",
        gap: float = PROVEN,
        time_limit: float | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        super().__init__(env)
        self._as_reward, self._method, self._budget = as_reward, method, Budget(gap, time_limit)
        stores = any(scenario.stores for scenario in self._each("scenario"))
        self._account = _Account(self.num_envs, method, self._budget) if stores else None

    def _each(self, name: str) -> Any:
        """An attribute of each environment."""
        inner: Any = self.env.unwrapped
        if not isinstance(inner, FemtoVectorEnv):
            return inner.get_attr(name)
        stacked = name in ("instance", "episode")
        return getattr(inner, f"{name}s") if stacked else [getattr(inner, name)] * self.num_envs

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        for key in () if self._account else _KEYS:
            info[key], info[f"_{key}"] = np.zeros(self.num_envs), info["_revenue"].copy()
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._account is not None:
            return self._step_in_hindsight(self._account, actions)
        solved = self._budget.prove_many(self._each("instance"), self._method)
        optima, gaps = optima_and_gaps(solved)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        going = np.array(self._each("rounds_played")) > 0
        # A step that only resets plays no round, and same-step autoreset moves a last round's info.
        for part, counted in ((info, going), (info.get("final_info", {}), True)):
            played = part.get("_revenue", False) & counted
            if np.any(played):
                shares, scaled = _shares(part, rewards, optima)
                for key, values in zip(_KEYS, (optima, shares, gaps), strict=True):
                    part[key], part[f"_{key}"] = values * played, played.copy()
                if self._as_reward:
                    rewards = np.where(played, scaled, rewards)
        return observations, rewards, terminated, truncated, info

    def _step_in_hindsight(self, account: "_Account", actions: Any) -> Step:
        account.open(self._each("rounds_played"), lambda: self._each("episode"))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        last = info.get("final_info", info)
        scores = account.add(
            sum(part.get("revenue", 0.0) for part in (info, info.get("final_info", {})))
        )
        for key, values in scores.items() if terminated.any() else ():
            last[key], last[f"_{key}"] = values * terminated, terminated.copy()
        rewards = account.scaled(rewards) if self._as_reward else rewards
        return observations, rewards, terminated, truncated, info


class _Account:
    """Each environment's revenue so far in its episode, and that episode's optimum."""

    def __init__(self, count: int, method: str, budget: Budget) -> None:
        self._method, self._budget = method, budget
        self._earned, self._optima, self._gaps = np.zeros((3, count))

    def open(self, rounds_played: Any, episodes: Callable[[], Any]) -> None:
        """Prove the episodes that are about to have their first round."""
        (new,) = np.nonzero(np.equal(rounds_played, 0))
        if len(new):
            every = episodes()
            solved = self._budget.prove_many([every[i] for i in new], self._method)
            self._earned[new], (self._optima[new], self._gaps[new]) = 0.0, optima_and_gaps(solved)

    def add(self, revenue: Any) -> dict[str, Any]:
        """Take in a round, and return the scores as they stand."""
        self._earned += revenue
        scores = self._optima, share_of(self._earned, self._optima), self._gaps
        return dict(zip(_KEYS, scores, strict=True))

    def scaled(self, rewards: Any) -> Any:
        """As parts of the optimum."""
        return rewards / np.where(self._optima > 0, self._optima, 1.0)


def _shares(info: dict[str, Any], reward: Any, optimum: Any) -> tuple[Any, Any]:
    """The revenue and the reward as shares, both without what was sold beyond the caps."""
    earned = info.get("rationed_revenue", info["revenue"])
    return share_of(earned, optimum), share_of(reward - (info["revenue"] - earned), optimum)


def share_of(revenue: Any, optimum: Any) -> Any:
    """`revenue / optimum`, and 1 where there was nothing to earn."""
    return np.divide(revenue, optimum, out=np.ones(np.shape(optimum)), where=optimum > 0)
