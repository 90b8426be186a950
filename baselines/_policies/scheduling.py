"""Rules for fairness and for packets, which weigh the users anew in each round."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines._policies.power_control import restarted_climbs, wmmse
from baselines._support.progress import loading
from femto_env import Instance, Powers
from femto_env._inner import DELIVERED, FAIRNESS, Floats, frozen
from femto_env.parts import Games

_SETTLED = 1e-7
"""For WMMSE. Settling further takes twice as long, and earns no more."""


def state_of(view: Instance, name: str) -> Floats:
    """A view's `received` or its `queue`."""
    state: Floats | None = getattr(view, name, None)
    if state is None:
        aim = FAIRNESS if name == "received" else DELIVERED
        raise ValueError(f'the view has no {name}, which only objective="{aim}" gives')
    return state


def weighted(view: Instance, weights: Floats, by_wmmse: bool = False) -> Powers:
    """A good decision for the sum of the users' rates, each with its weight (K, F)."""
    utility = weights[..., None] * (view.utility_gain > 0)
    game = frozen(Games.of(view)._replace(utility_gain=utility, objective="welfare"))
    decision = wmmse(game, _SETTLED) if by_wmmse else restarted_climbs(game)
    return Powers(decision.assignment, decision.power)


@dataclass(frozen=True)
class Rule:
    """It has one `setting`, which is tuned over its `CHOICES`."""

    OBJECTIVE: ClassVar[str]
    CHOICES: ClassVar[tuple[float, ...]]
    setting: float
    by_wmmse: bool = False

    def __call__(self, view: Instance) -> Powers:
        raise NotImplementedError


class ProportionalFair(Rule):
    """Each user's weight is 1 over its bits so far, plus `setting` bits for each subchannel."""

    OBJECTIVE, CHOICES = FAIRNESS, (1.0, 3.0, 6.0, 12.0)

    def weights(self, view: Instance) -> Floats:
        """(K, F)."""
        weights: Floats = 1 / (state_of(view, "received") + self.setting * view.shape[-1])
        return weights

    def __call__(self, view: Instance) -> Powers:
        return weighted(view, self.weights(view), self.by_wmmse)


class MaxWeight(Rule):
    """Tassiulas and Ephremides' rule. Each user's weight is its queue, to the power `setting`."""

    OBJECTIVE, CHOICES = DELIVERED, (0.25, 0.5, 1.0, 2.0)

    def __call__(self, view: Instance) -> Powers:
        return weighted(view, state_of(view, "queue").sum(-1) ** self.setting, self.by_wmmse)


class Urgency(Rule):
    """The most bits really delivered, each worth less the more rounds it has left.

    A bit that has just come is worth `setting` of one in its last round.
    """

    OBJECTIVE, CHOICES = DELIVERED, (0.2, 0.4, 0.6)

    def worth(self, view: Instance, queue: Floats) -> Floats:
        """Of each bit of the `queue` (U, deadline)."""
        left: Any = getattr(view, "rounds_left", None) or np.inf
        waits = np.arange(queue.shape[1]).clip(max=left - 1) / max(1, queue.shape[1] - 1)
        worth: Floats = np.broadcast_to(self.setting**waits, queue.shape)
        return worth

    def __call__(self, view: Instance) -> Powers:
        with loading():
            from baselines._solvers.schedule.one_round import most_urgent

        queue = state_of(view, "queue")
        queue = queue.reshape(-1, queue.shape[-1])
        return most_urgent(view, queue, self.worth(view, queue))


RULES: dict[str, tuple[type[Rule], bool]] = {
    "proportional-fair": (ProportionalFair, False),
    "proportional-fair-wmmse": (ProportionalFair, True),
    "max-weight": (MaxWeight, False),
    "max-weight-wmmse": (MaxWeight, True),
    "urgency": (Urgency, False),
}
"""By name: the rule, and whether it runs on WMMSE."""
