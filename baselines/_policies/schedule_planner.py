"""The planners for fairness and for packets.

Each samples rounds to come from those that it has seen in this episode, and finds the multipliers
of the bound for that future. They are the weights of the present round.

So few futures are noisy, so those weights are mixed with the plain rule's.
"""

import numpy as np

from baselines._policies.scheduling import ProportionalFair, Urgency, state_of, weighted
from baselines._solvers.schedule.one_round import Options, foreseen, most_urgent, options
from baselines._solvers.schedule.program import fair_demand, packet_demand
from femto_env import Instance, Powers, Scenario
from femto_env._inner import Floats

_FAIR_TRUST, _PACKET_TRUST = 0.25, 0.5
"""So few futures are noisy, so a plan counts this much beside the weights of a plain rule."""
_PRIOR, _FRESH = 5.0, 0.4
"""The settings of those rules."""
_STRAYS, _FAIR_ROUNDS, _PIECES = 3, 8, np.geomspace(0.1, 10, 40)
_FUTURES, _MOST_AHEAD, _RECENT = 3, 5, 2
"""For packets: how many futures, their most rounds, and how many past rounds they draw on."""


class _Remembering:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.start_episode(np.random.default_rng(0))

    def start_episode(self, rng: np.random.Generator) -> None:
        self._rng, self._seen, self._left = rng, list[Options](), np.inf
        self._weights = np.ones(self._scenario.cells * self._scenario.shape[1])

    def _see(self, view: Instance) -> int:
        """Take in a round, and return how many follow it."""
        left: int = getattr(view, "rounds_left", 1)
        if left >= self._left:
            self.start_episode(self._rng)
        self._left = left
        self._seen.append(options(view, self._weights, self._rng, _STRAYS))
        return max(left - 1, 0)


class FairPlanner(_Remembering):
    """The rounds to come are like an even sample of those so far."""

    def __call__(self, view: Instance) -> Powers:
        received, later = state_of(view, "received"), self._see(view)
        count = min(len(self._seen), _FAIR_ROUNDS)
        rounds = [self._seen[round(at)] for at in np.linspace(len(self._seen) - 1, 0, count)]
        times = later / count + (np.arange(count) == 0)
        # What a user would get by the end, if it went on at its pace so far.
        played = len(self._seen)
        usual = ProportionalFair(_PRIOR).weights(view).ravel()
        paced = (1 + later) / (played * usual)
        demand = fair_demand(count, received.ravel(), np.outer(paced, _PIECES), paced.mean())
        planned = foreseen(demand, rounds, times, view)[0].clip(min=1e-12)
        weights = planned**_FAIR_TRUST * usual ** (1 - _FAIR_TRUST)
        self._weights = weights / np.median(weights)
        return weighted(view, self._weights.reshape(received.shape))


class PacketPlanner(_Remembering):
    """A bit that can wait is worth what sending it later would cost, over the futures."""

    def __call__(self, view: Instance) -> Powers:
        queue = state_of(view, "queue").reshape(len(self._weights), -1)
        ahead = min(self._see(view), queue.shape[1], _MOST_AHEAD)
        worth = Urgency(_FRESH).worth(view, queue)
        if ahead:
            worth = worth + _PACKET_TRUST * (self._costs(view, queue, ahead) - worth)
        return most_urgent(view, queue, worth)

    def _costs(self, view: Instance, queue: Floats, ahead: int) -> Floats:
        """(U, D). The mean of the least weight in the rounds that each bit could wait for."""
        (users, deadline), scenario = queue.shape, self._scenario
        packets = self._rng.poisson(scenario.packet_rate, (_FUTURES, ahead, users))
        coming = packets * scenario.packet_size * view.sinr_gain.any(-1).ravel()
        come = np.concatenate([np.tile(queue.T, (_FUTURES, 1, 1)), coming], 1).cumsum(1)
        alive = come[:, deadline - 1 :] - come[:, : ahead + 1]
        if ahead == self._left - 1 or ahead < deadline - 1:
            alive[:, -1] = 0.0
        # The present round is shared, and the futures follow each other after it.
        before = np.arange(_FUTURES * ahead) * (np.arange(_FUTURES * ahead) % ahead > 0)
        demand = packet_demand(
            np.vstack([queue.sum(1), *coming]),
            np.vstack([alive[0, 0], *alive[:, 1:]]),
            np.r_[-1, before],
            np.r_[1, np.full(len(before), 1 / _FUTURES)],
        )
        recent = Options._make(map(np.concatenate, zip(*self._seen[-_RECENT:], strict=True)))
        rounds = [self._seen[-1], *[recent] * len(before)]
        weights = _FUTURES * foreseen(demand, rounds, np.ones(len(rounds)), view)[1:]
        least = np.minimum.accumulate(weights.reshape(coming.shape).clip(0, 1), 1).mean(0)
        costs: Floats = np.vstack([np.ones(users), least])[np.arange(deadline).clip(max=ahead)].T
        return costs
