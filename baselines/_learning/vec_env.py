"""The native vector environment, as Stable-Baselines3 wants it."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from femto_env import FemtoVectorEnv


class SB3VecEnv(VecEnv):
    """Adapts the result of `gymnasium.make_vec`, wrapped or not, in any autoreset mode.

    The environments share one generator, so the first of their seeds seeds them all.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(getattr(envs, "unwrapped", None), FemtoVectorEnv):
            raise TypeError("envs must be a native vector environment, from gymnasium.make_vec")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Start new episodes."""
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray[Any, Any]) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step; at the end of the episodes, reset and keep the last observations in the infos."""
        observations, rewards, _, truncated, info = self.envs.step(self._actions)
        values = info.get("final_info", info)
        columns = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
        columns = {key: value for key, value in columns.items() if not key.startswith("_")}
        columns["TimeLimit.truncated"] = truncated
        if truncated.all():
            columns["terminal_observation"] = info.get("final_obs", observations)
            if "final_obs" not in info:
                observations, _ = self.envs.reset()
        infos = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close the environments."""
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The attribute that all the environments share, once for each index."""
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute for all the environments."""
        self._require_all(indices)
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the vector environment once; each index gets its result."""
        self._require_all(indices)
        return [getattr(self.envs.unwrapped, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """False: there are no single environments to wrap."""
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("indices must name all the environments: they are one object")
