"""An episode with both stores and neighbour gains: a good decision, and a loose bound."""

import time
from collections.abc import Callable
from dataclasses import replace

from baselines._solvers.budget import Budget
from baselines._solvers.interference.driver import solve_one
from baselines._solvers.solution import Solution, decisions, status_of
from femto_env import Episode, play
from femto_env._inner import capped, frozen, uses
from femto_env.parts import Games


def solve_with_stores(
    episode: Episode, budget: Budget, solve_blind: Callable[[Episode], Solution]
) -> Solution:
    """The optimum without neighbours is the bound. Each round may spend what it spends there."""
    deadline, games = time.monotonic() + budget.seconds, Games.of(episode.rounds)
    blind = solve_blind(replace(episode, rounds=frozen(games._replace(neighbour_gain=None))))
    spent = uses(games, blind.power)
    allowed = frozen(capped(games, {kind: spent[kind] for kind in episode.stores}))
    decision = decisions(
        [
            solve_one(each, Budget(0.01, max(0.0, deadline - time.monotonic()), 0))
            for each in allowed
        ]
    )
    played = play(episode, decision.assignment, power=decision.power)
    value, bound = played.value, max(played.value, blind.upper_bound)
    status = status_of(value, bound, budget.gap, time.monotonic() >= deadline)
    history = [(value, bound)]
    return Solution(*decision, played.revenue, bound, status, history, None, value, played.power)
