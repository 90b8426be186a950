"""Scores worked out with plain loops, on the rounds that the referee plays."""

import numpy as np

import baselines
from baselines._evaluation.seeds import episode_seed

SEEDS = [episode_seed("test", 0, episode) for episode in range(3)]
QUICK = {"episodes": len(SEEDS), "reference": "dual"}


def sum_rate(gains, power, noise):
    """Of links with a row of `gains` for each receiver."""
    return link_rates(gains, power, noise).sum(-1)


def link_rates(gains, power, noise):
    signal = np.einsum("...ii,...i->...i", gains, power)
    others = np.einsum("...ij,...j->...i", gains * (1 - np.eye(gains.shape[-1])), power)
    return np.log2(1 + signal / (noise + others))


def share(env, act, seeds=SEEDS):
    """The mean share of `act(observation, first)` on a single environment, wrapped or not."""
    shares = []
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        for round_ in range(env.unwrapped.scenario.rounds):
            optimum = baselines.solve(env.unwrapped.instance, "dual").revenue
            observation, *_, info = env.step(act(observation, round_ == 0))
            shares.append(info["revenue"] / optimum)
    return np.mean(shares)


def model_share(env, model, normalise=lambda observation: observation):
    """The same for a Stable-Baselines3 model, with its recurrent state carried."""
    state = None

    def act(observation, first):
        nonlocal state
        action, state = model.predict(
            normalise(observation), None if first else state, np.array([first]), deterministic=True
        )
        return action

    return share(env, act)
