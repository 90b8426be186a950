"""Scoring each step against its optimum while an agent plays."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from baselines._solvers import METHODS, solve, solve_many
from baselines._solvers.solution import revenues
from femto_env import FemtoVectorEnv
from femto_env._checks import check_choice


class OptimalityGap(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds each round's `optimum`, and the `share` of it that was earned, to `info`.

    It wraps a single or a vector environment. A round whose optimum is 0 has a share of 1.

    Args:
        env: The environment.
        as_reward: Make the share the reward. In the penalty mode, the penalty is still taken off,
            in the same unit.
        method: The exact solver.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorGap(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: Any, as_reward: bool = False, method: str = "dual") -> None:
        check_choice("method", method, METHODS)
        RecordConstructorArgs.__init__(self, as_reward=as_reward, method=method)
        gymnasium.Wrapper.__init__(self, env)
        self._as_reward, self._method = as_reward, method

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step, and score the round that was played."""
        optimum = solve(self.env.get_wrapper_attr("instance"), self._method).revenue
        observation, reward, terminated, truncated, info = self.env.step(action)
        info.update(optimum=optimum, share=float(share_of(info["revenue"], optimum)))
        if self._as_reward:
            reward = float(share_of(reward, optimum))
        return observation, reward, terminated, truncated, info


class _VectorGap(VectorWrapper):
    def __init__(self, env: Any, as_reward: bool = False, method: str = "dual") -> None:
        check_choice("method", method, METHODS)
        super().__init__(env)
        self._as_reward, self._method = as_reward, method

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        inner: Any = self.env.unwrapped
        native = isinstance(inner, FemtoVectorEnv)
        instances = inner.instances if native else inner.get_attr("instance")
        optima = revenues(solve_many(instances, self._method))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A step that only resets plays no round, and same-step autoreset moves a last round's info.
        for part in (info, info.get("final_info", {})):
            if "revenue" in part:
                played = part["_revenue"]
                part["optimum"] = optima * played
                part["share"] = share_of(part["revenue"], optima) * played
                part["_optimum"], part["_share"] = played.copy(), played.copy()
                if self._as_reward:
                    rewards = np.where(played, share_of(rewards, optima), rewards)
        return observations, rewards, terminated, truncated, info


def share_of(revenue: Any, optimum: Any) -> Any:
    """`revenue / optimum`, and 1 where there was nothing to earn."""
    return np.divide(revenue, optimum, out=np.ones(np.shape(optimum)), where=optimum > 0)
