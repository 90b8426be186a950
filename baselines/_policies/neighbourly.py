"""Heuristics for cells that hear each other. They choose powers, and are played as such."""

from dataclasses import dataclass

from baselines._solvers import prove
from baselines._solvers.budget import Budget
from baselines._solvers.solution import decision_of
from femto_env import Instance
from femto_env._inner import Priced, frozen
from femto_env.parts import Games

_SWEEPS, _SETTLED = 100_000, 1e-12
_RESTARTS, _CLIMBED = 24, 1e-5


def wmmse(view: Instance) -> Priced:
    """The method of Shi, Razaviyayn, Luo and He, from full power until it settles.

    Each sweep keeps both kinds of cap, and gives each slot to the user who gains most from it.
    """
    from baselines._solvers.interference import local, scaling

    problem = scaling.Scaling(view)
    return problem.decision(local.swept(problem.network, _SWEEPS, _SETTLED))._replace(firm=True)


def restarted_climbs(view: Instance) -> Priced:
    """Climbs from random sets of cells, and then with each cell switched on or off."""
    from baselines._solvers.interference import local, scaling

    problem = scaling.Scaling(view)
    return problem.decision(local.explored(problem.network, _RESTARTS, _CLIMBED).y)._replace(
        firm=True
    )


def blind(view: Instance) -> Instance:
    """The round without its neighbour gains."""
    deaf: Instance = frozen(Games.of(view)._replace(neighbour_gain=None))
    return deaf


@dataclass(frozen=True)
class BlindSolver:
    """Solves the view exactly, as if no cell heard another."""

    budget: Budget

    def __call__(self, view: Instance) -> Priced:
        return decision_of(prove(blind(view), self.budget))
