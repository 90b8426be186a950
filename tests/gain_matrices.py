"""Networks given as matrices of gains, and policies that name powers on them."""

import numpy as np

from femto_env import Instance, InstanceBatch, Powers

DOWNLINK = np.array([[1.0, 1], [2, 2]])
MATRIX_FLAGS = "--rows", "receivers", "--noise-power", "1", "--power-cap", "1"
MINE = """
import femto_env.parts

def half(view):
    users = view.sinr_gain.argmax(1)
    return femto_env.Powers(users, femto_env.parts.Market.of(view).reach / 2)
"""


def links(gains, noise=0.01, cap=1.0):
    return Instance.from_gain_matrix(gains, rows="receivers", noise_power=noise, power_cap=cap)


def everyone(count):
    return np.zeros((count, 1), int)


def matrices(count, links, seed=0):
    return np.random.default_rng(seed).exponential(size=(count, links, links))


def stack(gains, noise=1):
    return InstanceBatch.from_gain_matrix(gains, rows="receivers", noise_power=noise, power_cap=1)


def full_power(view):
    return Powers(np.zeros((view.shape[0], 1)), view.power_cap[:, None])
