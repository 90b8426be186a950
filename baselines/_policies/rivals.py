"""The strongest answers that do not learn, for a leader whose view is imperfect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._evaluation.validation import COARSE, Validation
from baselines._solvers.budget import Budget
from baselines._solvers.solution import decisions
from baselines._support.progress import progress_bar
from femto_env import FemtoVectorEnv, Instance, Scenario
from femto_env._inner import Floats, Ints

# In powers of two: a wide scan, then two finer ones round the best so far.
_SCANS = np.arange(-2.0, 9.0), np.array([-0.6, -0.3, 0.3, 0.6]), np.array([-0.2, -0.1, 0.1, 0.2])


@dataclass(frozen=True)
class ViewSolver:
    """Solves the leader's view exactly, and multiplies the prices by `markup`."""

    method: str = "dual"
    markup: float = 1.0
    budget: Budget = Budget()  # noqa: RUF009

    def __call__(self, view: Instance) -> tuple[Ints, Floats]:
        solution = self.budget.prove(view, self.method)
        return solution.assignment, solution.prices * self.markup


def tuned_solver(scenario: Scenario, budget: Budget) -> ViewSolver:
    """The solver with the mark-up that earns most on validation rounds."""
    validation = Validation(scenario.replace(action="physical"))
    shares: dict[float, float] = {}
    with progress_bar("Tuning the mark-up", sum(map(len, _SCANS))) as advance:
        best = 1.0
        for scan in _SCANS:
            for markup in (best * 2**scan).tolist():

                def act(envs: FemtoVectorEnv, _: Floats, markup: float = markup) -> Any:
                    assignment, prices = decisions(COARSE.prove_many(envs.views))
                    return {"assignment": assignment, "prices": prices * markup}

                shares[markup] = validation.share(act)
                advance(1)
            best = max(shares, key=shares.__getitem__)
    return ViewSolver(markup=best, budget=budget)
