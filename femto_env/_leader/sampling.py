"""Rounds drawn from what the leader knows. Nothing here can reach the true round."""

import math
from typing import NamedTuple

import numpy as np

from femto_env._game.instance import Games
from femto_env._leader.belief import Belief
from femto_env._leader.leader import Round
from femto_env._radio.drop import Gains, background
from femto_env._radio.fading import Rayleigh, complex_normal, power
from femto_env._radio.rounds import Forecast
from femto_env._scenario.fields import Scenario
from femto_env._scenario.protocols import Kind
from femto_env._types import Complexes, Floats


def unmodelled(scenario: Scenario) -> str | None:
    """Why the scenario's rounds cannot be sampled, if they cannot."""
    if not (scenario.report_delay or scenario.estimation_error):
        return None
    if scenario.trace is not None:
        return "a trace has no model of how its channels change after a report"
    if not isinstance(scenario.fading, str) and type(scenario.fading) is not Rayleigh:
        return "the law of your own fading process, given a report, is not known"
    return None


class Sampler(NamedTuple):
    """The leader's belief about one round."""

    scenario: Scenario
    forecast: Forecast | None
    belief: Belief | None
    demand: Floats | float

    @classmethod
    def of(cls, now: Round, scenario: Scenario) -> "Sampler":
        """Keep of a round only what the leader knows."""
        return cls(
            scenario, now.forecast, now.belief, 1.0 if now.supply is None else now.supply.demand
        )

    def draw(self, view: Games, count: int, rng: np.random.Generator) -> Games:
        """Rounds on a new first axis. What the leader knows exactly is as in `view`."""
        scenario = self.scenario
        games = Games(*(np.broadcast_to(array, (count, *array.shape)) for array in view))
        if scenario.report_delay or scenario.estimation_error:
            if (cause := unmodelled(scenario)) or self.forecast is None:
                cause = cause or "a given instance or episode has no model of its channels"
                raise ValueError(f"the view cannot be sampled: {cause}")
            kinds: tuple[Kind, ...] = "own", "macro", "cross"
            gains = Gains._make(
                path * power(self._fading(kind, reading, count, rng))
                for kind, path, reading in zip(kinds, *self.forecast, strict=True)
            )
            sinr_gain = gains.own / background(scenario, gains.macro)
            games = games._replace(sinr_gain=sinr_gain, cross_gain=gains.cross)
        if self.belief is not None:
            worth = scenario.utility_gain * np.exp(self.belief.draw(count, rng)) * self.demand
            games = games._replace(utility_gain=np.broadcast_to(worth[..., None], games[0].shape))
        return games

    def _fading(
        self, kind: Kind, reading: Floats, count: int, rng: np.random.Generator
    ) -> Complexes:
        """A gain given its reading z: s·z, plus the part of a fresh gain and of the reading's noise
        that z cannot tell. With the correlation r and the noise σ², s = r/(1 + σ²)."""
        scenario, process, shape = self.scenario, Rayleigh(), (count, *reading.shape)
        r, noise = (
            process.correlation(scenario, kind, scenario.report_delay),
            scenario.estimation_error,
        )
        s, (subchannels, macro_users) = r / (1 + noise), (shape[-1], scenario.macro_users)
        if scenario.delay_spread is None or (kind == "cross" and macro_users >= subchannels):
            return s * reading + math.sqrt(max(0.0, 1 - s * r)) * complex_normal(rng, shape)
        # Only the subchannels of one path are correlated, and the macro users take turns on them.
        paths = macro_users if kind == "cross" else 1
        fresh = process.draw(rng, scenario, kind, (*shape[:-1], paths, subchannels), None)
        fresh = fresh[..., np.arange(subchannels) % paths, np.arange(subchannels)]
        drawn = s * reading + math.sqrt(max(0.0, 1 - 2 * s * r + s**2)) * fresh
        return drawn + s * math.sqrt(noise) * complex_normal(rng, shape) if noise else drawn
