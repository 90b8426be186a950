"""What users' purchases imply about their private λ."""

import math

import numpy as np

from femto_env._game import LN2, TINY, TOLERANCE, Settlement
from femto_env._instance import Games
from femto_env._scenario import Scenario
from femto_env._types import Bools, Floats, Shape

_BLUR = 0.3**2
"""The variance put on the log of an implied λ when the channels behind it are not known."""


class Belief:
    """A normal distribution for each user's ln λ, relative to the scenario's `utility_gain`.

    A user who gets all that it asks for reveals λ. One who is rationed gives a lower bound, and
    one who buys nothing an upper bound.
    """

    def __init__(self, scenario: Scenario, batch: Shape) -> None:
        self._scenario = scenario
        self._prior = math.log(scenario.utility_spread) ** 2 / 3 + 1e-18
        self._mean = np.zeros((*batch, *scenario.shape[:2]))
        self.variance = np.full(self._mean.shape, self._prior)
        blurred = scenario.report_delay or scenario.estimation_error or scenario.cell_interference
        self._blur = _BLUR if blurred else 0.0

    @property
    def estimate(self) -> Floats:
        """The mean of λ, (..., K, F)."""
        mean: Floats = self._scenario.utility_gain * np.exp(self._mean + self.variance / 2)
        return mean

    def update(self, view: Games, served: Bools, prices: Floats, result: Settlement) -> None:
        """Take in a round's purchases, then allow for one round of drift.

        Of `result` it reads only the powers bought, and how full they left each cap.
        """
        low, high = self._implied(view, served, prices, result)
        mean, variance = _truncated(self._mean, self.variance, low, high)
        trust = self.variance / (self.variance + self._blur + TINY)
        self._mean = self._mean + trust * (mean - self._mean)
        self.variance = self.variance + trust * (variance - self.variance)

        # The reflected walk, taken as the Gauss-Markov process with its step and its spread.
        kept = max(0.0, 1 - self._scenario.utility_drift**2 / self._prior)
        self._mean *= math.sqrt(kept)
        self.variance = kept * self.variance + (1 - kept) * self._prior + 1e-24

    def _implied(
        self, view: Games, served: Bools, prices: Floats, result: Settlement
    ) -> tuple[Floats, Floats]:
        """Bounds (..., K, F) on each user's ln λ; they meet where it is revealed."""
        gain, bought = view.sinr_gain, result.power[..., None, :]
        is_open = (view.interference_cap > 0)[..., None, :] & (view.power_cap > 0)[..., None]
        offered = (
            served & (gain > TINY) & (is_open & (prices > 0) & (prices < np.inf))[..., None, :]
        )
        buys = offered & (bought > 0)
        # By equation (8), the SINR bought is f·(λ·q - 1), where f ≤ 1 is the rationing.
        per_watt = (LN2 * prices.clip(1e-60, 1e60) * view.cross_gain)[..., None, :]
        q = np.where(offered, gain / per_watt, 1.0) * self._scenario.utility_gain
        sinr = gain * bought
        implied = np.log1p(sinr) - np.log(q)

        rations = self._scenario.over_cap == "ration"
        full = rations & (result.interference_use >= 1 - TOLERANCE)[..., None, None, :]
        # Rationing a subchannel frees power, and so can hide that a cell was rationed first.
        cell_cut = rations & (result.power_use >= 1 - TOLERANCE) | (buys & full).any((-2, -1))
        exact = buys & ~cell_cut[..., None, None]
        low = np.where(buys, implied, -np.inf).max(-1)
        high = np.where(offered & ~buys, implied, np.inf).min(-1)
        revealed = _mean_over(exact, implied)
        if not self._blur:
            revealed = np.where(exact.any(-1), revealed, _fitted(buys & ~full, q, sinr))
        known = np.isfinite(revealed)
        return np.where(known, revealed, low), np.where(known, revealed, np.maximum(low, high))


def _mean_over(chosen: Bools, values: Floats) -> Floats:
    """The mean of the chosen values on the last axis; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where(chosen, values, 0.0).sum(-1) / chosen.sum(-1)
        return mean


def _fitted(chosen: Bools, q: Floats, sinr: Floats) -> Floats:
    """ln λ from the line through purchases that share their cell's f; NaN with fewer than two."""
    mean_q, mean_sinr = _mean_over(chosen, q), _mean_over(chosen, sinr)
    apart = q - mean_q[..., None]
    with np.errstate(all="ignore"):
        spread = _mean_over(chosen, apart**2)
        slope = _mean_over(chosen, apart * sinr) / spread
        rationing = slope * mean_q - mean_sinr
        sound = (spread > 1e-8 * mean_q**2) & (rationing > 1e-7 * mean_sinr)
        return np.where(sound, np.log(slope / rationing), np.nan)


def _truncated(mean: Floats, variance: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a normal distribution cut to [low, high]."""
    from scipy.special import ndtr

    deviation = np.sqrt(variance)
    a, b = ((low - mean) / deviation).clip(-30, 30), ((high - mean) / deviation).clip(-30, 30)
    mass = ndtr(b) - ndtr(a)
    at_a, at_b = (
        np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) / mass.clip(min=1e-9) for x in (a, b)
    )
    shift = at_a - at_b
    # With next to no mass left, all of it is at the nearer end.
    sliver = mass < 1e-9
    narrowed = (1 + a * at_a - b * at_b - shift**2).clip(0, 1)
    return (mean + deviation * shift * ~sliver).clip(low, high), variance * narrowed * ~sliver
