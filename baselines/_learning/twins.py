"""The training environment: copies of the same rounds, each judged against the others."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines._learning.vec_env import SB3VecEnv
from femto_env import FemtoVectorEnv, Scenario

COPIES = 4


class Twins(SB3VecEnv):
    """`COPIES` vector environments on one seed, so each round is played by several actions.

    How good a round is varies far more than how good an action is. Subtracting the copies' mean
    reward cancels the first, and needs neither a solver nor a heuristic.
    """

    def __init__(self, scenario: Scenario, drops: int) -> None:
        self._copies = [FemtoVectorEnv(drops, scenario) for _ in range(COPIES)]
        super().__init__(self._copies[0])
        self.num_envs = COPIES * drops
        self.next_seed = 0

    def reset(self) -> Any:
        return np.concatenate([envs.reset(seed=self.next_seed)[0] for envs in self._copies])

    def step_wait(self) -> VecEnvStepReturn:
        parts = zip(self._copies, np.split(self._actions, COPIES), strict=True)
        observations, rewards, _, truncated, infos = zip(
            *(e.step(a) for e, a in parts), strict=True
        )
        if truncated[0].all():
            observations = tuple(envs.reset()[0] for envs in self._copies)
        scale = np.mean([info["revenue"] for info in infos], 0) + 1e-300
        advantage = (np.array(rewards) - np.mean(rewards, 0)) / scale
        # With γ = 0 nothing is bootstrapped, so the infos can be empty.
        infos_out: list[dict[str, Any]] = [{}] * self.num_envs
        advantage = advantage.clip(-10, 10).ravel().astype(np.float32)
        return np.concatenate(observations), advantage, np.concatenate(truncated), infos_out
