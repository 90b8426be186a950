"""The reference, and the players that take batches, through many episodes at once."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from baselines._evaluation.play_single import blamed
from baselines._evaluation.players import Player, Predictor
from baselines._evaluation.recording import Columns, Recording
from baselines._evaluation.reference import EachRound, Hindsight, Prover
from baselines._evaluation.standard import Standard
from baselines._solvers.limits import Limits
from baselines._support.progress import timed
from femto_env import Scenario
from femto_env._inner import Lockstep, Simulator, linked

_TIMED = 25
"""At least this many single decisions are timed beside the batches, if there are that many."""


class _Seat:
    """A player's own copy of the episodes."""

    def __init__(self, name: str, player: Player, simulator: Simulator) -> None:
        self._name, self._policy, self._simulator = name, player.policy, simulator
        self._predictor = Predictor(player.policy, *simulator.batch)
        self.recording = Recording(simulator)

    def step(self, samples: int) -> None:
        observations = self._simulator.round.observation
        with blamed(self._name, self.recording.__len__):
            actions, seconds = timed(self._predictor.act, observations)
            if len(observations) > 1:
                singles = (timed(Predictor(self._policy).act, o)[1] for o in observations[:samples])
                seconds = float(np.median(list(singles)))
            self.recording.add(self._simulator.step(actions)[-1], seconds)


def play_batch(
    players: Mapping[str, Player],
    scenario: Scenario,
    steps: int,
    resets: Sequence[dict[str, Any]],
    reference: tuple[str, Limits],
    advance: Callable[[float], None],
) -> tuple[dict[str, Columns], Columns, Standard]:
    """The players' columns, the reference's as a player, and each round's `Standard`."""
    episodes, samples = Lockstep(scenario, resets), math.ceil(_TIMED / steps)
    seats = {name: _Seat(name, p, episodes.join(p.encoding)) for name, p in players.items()}
    solves = len(resets) * (1 if linked(scenario) else steps)
    with closing(Prover(*reference, solves, advance, scenario.neighbour_reports)) as prover:
        solver = (
            Hindsight(episodes, prover, steps)
            if linked(scenario)
            else EachRound(episodes, prover, samples)
        )
        for _ in range(steps):
            episodes.advance()
            for seat in seats.values():
                seat.step(samples)
            solver.step()
    played = {name: seat.recording.columns() for name, seat in seats.items()}
    return played, solver.recording.columns(), solver.standard()
