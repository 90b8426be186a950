"""The strongest answers that do not learn, tuned on validation seeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._evaluation.validation import COARSE, Validation
from baselines._policies.resolve import Resolve
from baselines._policies.spending import Fraction, MirrorDescent, ShadowPrice, Spender
from baselines._solvers.budget import Budget
from baselines._solvers.solution import decisions
from baselines._support.progress import progress_bar
from femto_env import FemtoVectorEnv, Instance, Scenario
from femto_env._inner import Floats, Ints, trusted_batch

# In powers of two: a wide scan, then two finer ones round the best so far.
_SCANS = np.arange(-2.0, 9.0), np.array([-0.6, -0.3, 0.3, 0.6]), np.array([-0.2, -0.1, 0.1, 0.2])
_OUTAGE_WEIGHT = 100
_QUICK = Budget(gap=1e-3)
SPENDERS: dict[str, type[Spender]] = {
    "fraction": Fraction,
    "shadow-price": ShadowPrice,
    "mirror-descent": MirrorDescent,
    "resolve": Resolve,
}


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
    """The solver with the mark-up that earns most on validation rounds, within any limit."""
    validation = Validation(scenario.replace(action="physical"))
    ranks: dict[float, tuple[float, float]] = {}
    with progress_bar("Tuning the mark-up", sum(map(len, _SCANS))) as advance:
        best = 1.0
        for scan in _SCANS:
            for markup in (best * 2**scan).tolist():

                def act(envs: FemtoVectorEnv, _: Floats, markup: float = markup) -> Any:
                    assignment, prices = decisions(COARSE.prove_many(envs.views))
                    return {"assignment": assignment, "prices": prices * markup}

                ranks[markup] = validation.score(act).rank
                advance(1)
            best = max(ranks, key=ranks.__getitem__)
    return ViewSolver(markup=best, budget=budget)


def tuned_spender(name: str, scenario: Scenario, budget: Budget) -> Spender | ViewSolver:
    """A rule for stores, with the settings that earn most on validation episodes."""
    if not scenario.stores:
        return ViewSolver(budget=budget)
    return SPENDERS[name](scenario, _best_settings(name, scenario), budget)


def _best_settings(name: str, scenario: Scenario) -> dict[str, float]:
    """Nelder and Mead's search, over the settings' logarithms."""
    from scipy.optimize import minimize

    rule = SPENDERS[name]
    guess = rule.GUESS | ({"markup": 1.3} if scenario.imperfect else {})
    rounds, tries = rule.TUNING[0], rule.TUNING[1] + 10 * scenario.imperfect
    validation = Validation(scenario.replace(action="physical"), min(rounds, 64 * scenario.rounds))

    def settings(logs: Floats) -> dict[str, float]:
        return dict(zip(guess, np.exp(logs).tolist(), strict=True))

    def loss(logs: Floats) -> float:
        spender = rule(scenario, settings(logs), COARSE)

        def act(envs: FemtoVectorEnv, _: Floats) -> Any:
            solved = _QUICK.prove_many(trusted_batch(spender.allowed(envs.views)))
            assignment, prices = decisions(solved)
            return {"assignment": assignment, "prices": prices * spender.settings.get("markup", 1)}

        advance(1)
        score = validation.score(act)
        return _OUTAGE_WEIGHT * score.excess - score.share

    start = np.log(list(guess.values()))
    simplex = np.vstack([start, start + (0.4 if len(start) > 1 else 0.1) * np.eye(len(start))])
    with progress_bar(f"Tuning {name}", tries) as advance:
        options: Any = {"initial_simplex": simplex, "maxfev": tries, "fatol": 2e-4, "xatol": np.inf}
        return settings(minimize(loss, start, method="Nelder-Mead", options=options).x)
