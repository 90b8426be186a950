"""State that lasts from round to round, so that an action changes what later rounds are worth."""

from femto_env._game.episode import Episode
from femto_env._scenario.fields import Scenario
from femto_env._state.dynamics import Dynamics
from femto_env._state.fairness import Fairness
from femto_env._state.queues import Queues
from femto_env._state.stores import Stores

KINDS: tuple[type[Dynamics], ...] = (Stores, Fairness, Queues)


def dynamics_of(source: Scenario | Episode) -> Dynamics:
    """New dynamics for one episode, of the kind that `source` has."""
    return next(filter(None, (kind.of(source) for kind in KINDS)), Dynamics())


def linked(source: Scenario | Episode) -> bool:
    """Whether actions change later rounds. An episode is then scored whole, and terminates."""
    return bool(dynamics_of(source).name)
