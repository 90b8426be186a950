"""The referee against the loop that a user would write, and the planner against a network."""

from collections.abc import Iterator

import gymnasium
import numpy as np

from baselines._bench.measure import Ratio, at_most, timings
from baselines._catalogue.policies import load_policy
from baselines._catalogue.scoring import evaluate
from baselines._evaluation.gap import OptimalityGap
from baselines._policies.planner import Planner
from femto_env import FemtoEnv
from femto_env._inner import require


def scoring(effort: float) -> Iterator[Ratio]:
    """`ppo` on 200 episodes, with the dual method as the reference on both sides."""
    require("rl")
    episodes = max(2, int(200 * effort))

    def referee(env_id: str) -> None:
        evaluate({"ppo": "ppo"}, env_id, episodes, reference="dual", progress=False)

    def by_hand(env_id: str) -> None:
        envs = OptimalityGap(gymnasium.make_vec(env_id, episodes))
        agent, shares = load_policy("ppo", env_id), []
        observations, _ = envs.reset(seed=0)
        for _ in range(envs.unwrapped.scenario.rounds):  # type: ignore[attr-defined]
            observations, *_, info = envs.step(agent.predict(observations)[0])
            shares.append(info["share"])

    for env_id in ("FemtoMixed-v0", "FemtoAged-v0"):
        turns = [[timings(run, [env_id])[0] for run in (referee, by_hand)] for _ in range(3)]
        ours, peer = np.transpose(turns)
        yield at_most(f"{env_id}: evaluate against a vector loop", ours, peer, 3, None)


def planner(effort: float) -> Iterator[Ratio]:
    """One decision against one of `ppo`, in turns, and against one with ten times the links."""
    require("rl")
    import torch

    # Else PyTorch's threads wait for NumPy's, which would flatter the planner.
    torch.set_num_threads(1)
    for env_id in ("FemtoAged-v0", "FemtoHidden-v0", "FemtoUrban-v0"):
        small, large = FemtoEnv(env_id), FemtoEnv(env_id, cells=6, subchannels=50, macro_users=50)
        plan, agent, turns = Planner(), load_policy("ppo", env_id), []
        for seed in range(max(3, int(100 * effort))):
            observation, _ = small.reset(seed=seed)
            large.reset(seed=seed)
            calls = (agent.predict, observation), (plan, small.view), (plan, large.view)
            # The first call of each pair warms the caches for the second.
            turns.append([timings(call, [given] * 2)[1] for call, given in calls])
        peer, ours, bigger = np.transpose(turns)
        yield at_most(f"{env_id}: planner against ppo", ours, peer, 5, None)
        yield at_most(f"{env_id}: planner at 6×2×50 against 3×2×10", bigger, ours, 15, None)
