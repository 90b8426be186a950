"""The Aged scores against a second model, which shares no code with the package."""

import numpy as np
import pytest

from baselines import evaluate

DROPS, CELLS, USERS, SUBCHANNELS = 10_000, 3, 2, 10
CAP, POWER, RHO, W = 7.5e-11, 0.1, 0.9, 1 / np.log(2)


def channels(rng):
    """(h, g) of the true round, and of its conditional mean given the round before."""

    def disc(radius, *shape):
        return radius * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))

    def gains(offsets, shape):
        old, new = (rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))) / np.sqrt(2)
        true = abs(RHO * old + np.sqrt(1 - RHO**2) * new) ** 2
        return np.stack([true, RHO**2 * abs(old) ** 2 + 1 - RHO**2]) / abs(offsets).clip(1) ** 2

    points, users = disc(500, DROPS, CELLS, 1), disc(10, DROPS, CELLS, USERS)
    links = DROPS, CELLS, USERS, SUBCHANNELS
    own, macro = gains(users[..., None], links), gains((points + users)[..., None], links)
    cross = gains(points - disc(500, DROPS, 1, SUBCHANNELS), (DROPS, CELLS, SUBCHANNELS))
    return zip(own / (0.01 * macro + 10**-20.4 * 1e6), cross, strict=True)


def water_fill(h, g):
    """The best users, their prices and the revenue. The power caps are slack at 20 dBm."""
    c = g / (h.max(2) * CAP)
    x = np.ones(c.shape)
    for _ in range(CELLS):
        level = (1 + (c * (x > 0)).sum(1)) / (np.sqrt(c) * (x > 0)).sum(1)
        x = (level[:, None] * np.sqrt(c) - c).clip(0) * (x > 0)
    prices = np.where(x > 0, W / (CAP * (x + c)), 1e100)
    return h.argmax(2), prices, (W * x / (x + c)).sum((1, 2))


def revenue(h, g, users, prices):
    power = (W / (prices * g) - 1 / np.take_along_axis(h, users[:, :, None], 2)[:, :, 0]).clip(0)
    power /= (power.sum(2, keepdims=True) / POWER).clip(1)
    power /= ((power * g).sum(1, keepdims=True) / CAP).clip(1)
    return (prices * g * power).sum((1, 2))


def test_the_rivals_score_what_a_second_model_gives_them(monkeypatch):
    monkeypatch.setattr("baselines._evaluation.validation._LINKS", 50_000)
    truth, view = channels(np.random.default_rng(0))
    (users, prices, _), optimum = water_fill(*view), water_fill(*truth)[2]
    shares = [(revenue(*truth, users, m * prices) / optimum).mean() for m in np.arange(1, 2, 0.05)]

    policies = {name: name for name in ("view-solver", "tuned-solver")}
    table = evaluate(policies, "FemtoAged-v0", 400, rounds=4, reference="dual")
    assert table.loc["view-solver", "share"] == pytest.approx(shares[0], abs=0.01)
    assert table.loc["tuned-solver", "share"] == pytest.approx(max(shares), abs=0.01)
