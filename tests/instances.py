"""Instances for the tests, and independent answers for them."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
from hypothesis import strategies as st
from scipy.optimize import minimize

import femto_env
from femto_env import FemtoEnv
from femto_env.parts import Market, assigned

IDS = [f"Femto{name}-v0" for name in ("", "Mixed", "Dense", "Aged", "Hidden", "Urban")]
STORE_IDS = ["FemtoSolar-v0", "FemtoBudget-v0"]
OFFICE_IDS = ["FemtoOffice-v0", "FemtoOfficeAged-v0"]
LINK_IDS = ["FemtoHex-v0", "FemtoPairs-v0"]
ALL_IDS = [*IDS, *STORE_IDS, "FemtoGuarded-v0", "FemtoUrban-v1", *OFFICE_IDS, *LINK_IDS]
ALL_IDS += ["FemtoFair-v0", "FemtoDeadline-v0"]
OBJECTIVES = ["revenue", "welfare", "sum-rate"]
CASES = Path(__file__).parent / "cases"
OPTIMA = json.loads((CASES.parent / "optima.json").read_text())
ENCODINGS = ["share", "price", "physical"]
GOOD_FIELDS = {
    "sinr_gain": np.ones((2, 3, 4)),
    "cross_gain": np.ones((2, 4)),
    "interference_cap": 1.0,
    "power_cap": 1.0,
}
OFFICE, AGED_OFFICE = OFFICE_IDS
BOTH = {"scenario": "FemtoSolar-v0", "credit": 7.5e-13, "rounds": 12}
UNEVEN = {"cells": 4, "users_per_cell": [3, 0, 1, 2], "subchannels": 5}
RATES = OBJECTIVES[1:]


def case(name):
    return femto_env.load_instance(CASES / f"{name.removesuffix('.json')}.json")


def first_round(env_id="Femto-v0", seed=0, **settings):
    env = gymnasium.make(env_id, **settings)
    env.reset(seed=seed)
    return env.unwrapped.instance


def hard_instance():
    """Subchannels that are nearly identical tie in the same way, and give a search a vast tree."""
    return first_round("FemtoDense-v0", 2, delay_spread=1e-12, macro_users=1)


def one_subchannel(cap):
    """Three cells with w = h = 1 and slack power, for which the optimum has a closed form."""
    return femto_env.Instance(
        sinr_gain=np.ones((3, 1, 1)),
        cross_gain=[[0.01], [0.1], [1.0]],
        utility_gain=np.log(2),
        interference_cap=cap,
        power_cap=1e9,
    )


def wild_instance(seed, shape, decades=6.0, objective="revenue"):
    """Any scale, any mix of binding caps, and now and then dead links or twin users."""
    rng = np.random.default_rng(seed)
    cells, users, subchannels = shape

    def around(centre, width, size):
        return 10 ** (centre + width * rng.uniform(-1, 1, size))

    width = rng.choice([0.3, 1.0, 2.5])
    cross = around(rng.uniform(-12, 0), width, (cells, subchannels))
    cap = around(rng.uniform(-15, 0), rng.choice([0, width]), subchannels)
    reach = np.median(cap / cross)
    power = reach * around(rng.choice([0.3, rng.uniform(-decades, decades)]), width / 2, cells)
    reach = min(reach, np.median(power))
    gain = around(rng.choice([0.3, rng.uniform(-decades, decades)]), width, shape) / reach
    per_link = subchannels if rng.random() < 0.5 else 1
    worth = around(rng.uniform(-8, 8), rng.choice([0, 0.5, 2]), (cells, users, per_link))
    worth = np.broadcast_to(worth, shape).copy()
    if rng.random() < 0.25:
        for array in (gain, worth, cap, power):
            array[rng.random(array.shape) < 0.15] = 0
    if rng.random() < 0.15:
        gain[:, -1], worth[:, -1] = gain[:, 0], worth[:, 0]
    gains = {"sinr_gain": gain, "cross_gain": cross, "utility_gain": worth}
    return femto_env.Instance(**gains, interference_cap=cap, power_cap=power, objective=objective)


def with_neighbours(instance, seed, strength=1.0):
    """Each cell reaches the other cells' users about `strength` times as well as their own does."""
    cells, rng = instance.shape[0], np.random.default_rng(seed)
    shape, others = (cells, *instance.shape), 1 - np.eye(cells)[..., None, None]
    gains = strength * instance.sinr_gain * 10 ** rng.uniform(-2.5, 0.5, shape) * others
    return replace(instance, neighbour_gain=gains)


def rayleigh_links(count, links, seed=0):
    gains = np.random.default_rng(seed).exponential(size=(count, links, links))
    return femto_env.Instance.from_gain_matrix(
        gains, rows="receivers", noise_power=0.01, power_cap=1
    )


def worths(instance, power):
    """What each link (..., K, F, N) would be worth at these powers (..., K, N), by the manual."""
    rise = 1 + np.einsum("jkfn,...jn->...kfn", instance.neighbour_gain, power)
    sinr = instance.sinr_gain * power[..., None, :] / rise
    curve = sinr / (1 + sinr) if instance.objective == "revenue" else np.log1p(sinr)
    return weights(instance) * curve


def wild_instances(cells=5, users=3, subchannels=6, decades=6.0):
    shapes = st.tuples(*(st.integers(1, most) for most in (cells, users, subchannels)))
    aims = st.sampled_from(OBJECTIVES)
    return st.builds(wild_instance, st.integers(0, 2**32), shapes, st.just(decades), aims)


def best_response(instance, assignment, prices):
    """Equation (8), RB by RB."""
    power = np.zeros(assignment.shape)
    for (k, n), user in np.ndenumerate(assignment):
        if user >= 0 and instance.sinr_gain[k, user, n] > 0:
            w = instance.utility_gain[k, user, n] / np.log(2)
            level = w / (prices[k, n] * instance.cross_gain[k, n])
            power[k, n] = max(0.0, level - 1 / instance.sinr_gain[k, user, n])
    return power


def weights(instance):
    """w, as the manual defines it."""
    worth = instance.utility_gain
    return ((worth > 0) if instance.objective == "sum-rate" else worth) / np.log(2)


def surplus(instance, cost):
    """Each link's surplus at the cost cπ, as the manual gives it."""
    w = weights(instance)
    with np.errstate(all="ignore"):
        if instance.objective == "revenue":
            return np.where(cost < w, (np.sqrt(w) - np.sqrt(cost)) ** 2, 0)
        return np.where(cost < w, -w * np.log(cost / w) - w * (1 - cost / w), 0)


def assert_sound(instance, solution):
    """The prices keep every cap, and earn what the solution says."""
    power = best_response(instance, solution.assignment, solution.prices)
    interference = power * instance.cross_gain
    assert np.all(power.sum(1) <= instance.power_cap * (1 + 1e-9))
    assert np.all(interference.sum(0) <= instance.interference_cap * (1 + 1e-9))
    np.testing.assert_allclose((solution.prices * interference).sum(), solution.revenue, rtol=1e-7)
    np.testing.assert_allclose(solution.power, power, rtol=1e-5, atol=1e-9 * power.max())
    h, w = (assigned(each, solution.assignment) for each in (instance.sinr_gain, weights(instance)))
    rates = (w * np.log1p(h * power)).sum()
    earned = solution.revenue if instance.objective == "revenue" else rates
    np.testing.assert_allclose(earned, solution.value, rtol=1e-7)
    assert solution.value <= solution.upper_bound
    assert solution.history[-1] == (solution.value, solution.upper_bound)


def enumerated_optimum(instance):
    """The best of all assignments, each priced by SciPy's SLSQP. For a few live links only."""
    cells, users, subchannels = instance.shape
    g, cap = instance.cross_gain, instance.interference_cap
    b = cap / (g * instance.power_cap[:, None])
    k, n = np.indices((cells, subchannels))
    loads = [(n == i) * 1.0 for i in range(subchannels)] + [(k == i) * b for i in range(cells)]
    loads = np.reshape(loads, (len(loads), -1))
    best = 0.0
    for choice in itertools.product(range(users), repeat=cells * subchannels):
        user = np.reshape(choice, k.shape)
        w = (instance.utility_gain[k, user, n] / np.log(2)).ravel()
        c = (g / (instance.sinr_gain[k, user, n] * cap)).ravel()
        result = minimize(
            lambda x, w=w, c=c: (-np.sum(w * x / (x + c)), -w * c / (x + c) ** 2),
            np.full(w.size, 0.5 / loads.sum(1).max()),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * w.size,
            constraints={"type": "ineq", "fun": lambda x: 1 - loads @ x, "jac": lambda x: -loads},
            options={"ftol": 1e-13, "maxiter": 300},
        )
        x = result.x / max(1.0, (loads @ result.x).max())
        best = max(best, np.sum(w * x / (x + c)))
    return best


def started(env_id="Femto-v0", seed=0, **settings):
    env = gymnasium.make(env_id, **settings)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def some_powers(instance, seed, most=1.5):
    rng, market = np.random.default_rng(seed), Market.of(instance)
    users = rng.integers(-1, instance.shape[-2], market.reach.shape)
    return users, most * market.reach * rng.random(users.shape) ** 3 * (users >= 0)


def episode_of(seed=0, **settings):
    env = FemtoEnv(**BOTH | settings)
    env.reset(seed=seed)
    return env.episode
