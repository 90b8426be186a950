"""How far the best known value falls short: of proofs, and of a far longer search."""

import numpy as np
import pandas as pd

from baselines import solve, solve_many
from baselines._evaluation.seeds import episode_seed
from baselines._solvers.interference import local, starts
from baselines._solvers.interference.scaling import Scaling
from baselines._support.progress import timed
from femto_env import FemtoVectorEnv, InstanceBatch

EFFORT = 130
"""This many times the random starts take about a hundred times as long."""


def drawn(count, env_id="FemtoOffice-v0", **settings):
    envs = FemtoVectorEnv(count, env_id, **settings)
    envs.reset(seed=episode_seed("test", 0, 0))
    return envs.instances


def rayleigh(count, links, noise):
    gains = np.random.default_rng(episode_seed("test", 0, 0)).exponential(
        size=(count, links, links)
    )
    return InstanceBatch.from_gain_matrix(gains, rows="receivers", noise_power=noise, power_cap=1)


def proven(rounds, gap=1e-5):
    solved = solve_many(rounds, gap=gap, time_limit=600)
    assert all(each.status == "optimal" for each in solved)
    return [each.upper_bound for each in solved], "the proven optimum"


def searched_longer(rounds):
    def search(instance, effort):
        problem, points = Scaling(instance), starts.thorough(instance.shape[0], effort)
        return local.explored(problem.network, points, 1e-6).value * problem.unit

    (_, usual), (values, longer) = (
        np.transpose([timed(search, each, effort) for each in rounds]) for effort in (1, EFFORT)
    )
    return values, f"a search {longer.sum() / usual.sum():.0f} times as long"


def shortfalls():
    cases = {
        "Office": (drawn(300), proven),
        "Office, revenue": (drawn(100, objective="revenue", subchannels=2), proven),
        "Office, 8 cells": (drawn(50, cells=8), proven),
        "Hex, 7 cells": (drawn(100, "FemtoHex-v0", cells=7), lambda rounds: proven(rounds, 1e-4)),
        "Hex": (drawn(40, "FemtoHex-v0"), searched_longer),
        "10 Rayleigh links, noise 1": (rayleigh(300, 10, 1), proven),
        "16 links, noise 1": (rayleigh(50, 16, 1), proven),
        "16 links, noise 0.01": (rayleigh(200, 16, 0.01), proven),
        "50 links, noise 1": (rayleigh(50, 50, 1), searched_longer),
        "50 links, noise 0.01": (rayleigh(25, 50, 0.01), searched_longer),
    }
    rows = {}
    for name, (rounds, reference) in cases.items():
        solutions, seconds = zip(
            *(timed(solve, each, "best-known") for each in rounds), strict=True
        )
        found, (values, against) = np.array([each.value for each in solutions]), reference(rounds)
        short = 1 - found / np.maximum(values, found)
        rows[name] = len(rounds), against, short.mean(), short.max(), np.median(seconds)
        print(name, *rows[name], flush=True)
    columns = ["rounds", "against", "mean", "worst", "decision_seconds"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
