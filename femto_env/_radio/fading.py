"""Fast fading that is correlated over rounds and over subchannels."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from femto_env._radio.path_loss import Kind
from femto_env._types import Complexes, Floats, Shape

if TYPE_CHECKING:
    from femto_env._scenario import Scenario

SPEED_OF_LIGHT = 299_792_458.0


@runtime_checkable
class Fading(Protocol):
    """A process of complex gains whose mean power is 1. It keeps no state of its own."""

    def draw(
        self,
        rng: np.random.Generator,
        scenario: Scenario,
        kind: Kind,
        shape: Shape,
        last: Complexes | None,
    ) -> Complexes:
        """The gains of the round after `last`, which is None at first. Subchannels come last."""

    def correlation(self, scenario: Scenario, kind: Kind, lag: int) -> float:
        """The correlation of two gains `lag` rounds apart, from which the leader predicts."""


class Rayleigh:
    """Complex Gaussian gains, Gauss-Markov in time, with an exponential power delay profile."""

    def draw(
        self,
        rng: np.random.Generator,
        scenario: Scenario,
        kind: Kind,
        shape: Shape,
        last: Complexes | None,
    ) -> Complexes:
        fresh = complex_normal(rng, shape)
        if scenario.delay_spread is not None:
            spacing = scenario.bandwidth / scenario.subchannels
            mixing = _mixing(shape[-1], spacing * scenario.delay_spread)
            fresh = (fresh.reshape(-1, shape[-1]) @ mixing).reshape(shape)
        if last is None:
            return fresh
        kept = self.correlation(scenario, kind, 1)
        return kept * last + math.sqrt(1 - kept**2) * fresh

    def correlation(self, scenario: Scenario, kind: Kind, lag: int) -> float:
        if not isinstance(scenario.fading_correlation, str):
            return scenario.fading_correlation**lag
        from scipy.special import j0

        speed = scenario.macro_user_speed if kind == "cross" else scenario.user_speed
        doppler = speed * scenario.carrier / SPEED_OF_LIGHT
        return float(j0(2 * math.pi * doppler * scenario.round_length)) ** lag


def complex_normal(rng: np.random.Generator, shape: Shape) -> Complexes:
    """Independent circular Gaussians of power 1."""
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(np.complex128)[..., 0]


def power(gains: Complexes) -> Floats:
    """|gains|²."""
    return gains.real**2 + gains.imag**2


def expected_power(report: Complexes, correlation: float, error: float) -> Floats:
    """The mean power of a gain, given an older value of it plus noise of the power `error`."""
    slope = correlation / (1 + error)
    return slope**2 * power(report) + (1 - slope * correlation)


@lru_cache(maxsize=8)
def _mixing(subchannels: int, spacing_times_spread: float) -> Complexes:
    """Gives independent gains the correlation 1 / (1 + j·2π·Δf·τ)."""
    apart = np.arange(subchannels) - np.arange(subchannels)[:, None]
    values, vectors = np.linalg.eigh(1 / (1 + 2j * np.pi * spacing_times_spread * apart))
    # The Hermitian root is unique, so the rounds do not depend on LAPACK's choice of vectors.
    root: Complexes = (vectors * np.sqrt(values * (values > 1e-12))) @ vectors.conj().T
    return root
