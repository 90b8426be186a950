"""Scenario settings × policies × seeds. A part is one episode of one grid point."""

import itertools
import math
import threading
import uuid
from dataclasses import dataclass, field
from typing import Any

from baselines._evaluation.episodes import Referee
from baselines._evaluation.rules import yardstick
from baselines._policies import fingerprint
from baselines._seeds import episode_seed
from baselines._solvers import METHODS
from baselines._studies.store import new_manifest, pack_rounds
from femto_env import Scenario
from femto_env._checks import check_choice

MAX_POINTS = 10_000
Grid = dict[str, list[Any]]

# Loading policies can take seconds. They may keep state, so a worker's threads do not share them.
_loaded = threading.local()


def grid_points(grid: Grid) -> list[dict[str, Any]]:
    """Every combination of the values, the last field changing fastest."""
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise ValueError(f"the grid has {count:,} points, past the limit of {MAX_POINTS:,}")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


@dataclass(frozen=True)
class Sweep:
    """A study of scores. `femto compare` is one with no grid and one seed."""

    scenario: Scenario
    grid: Grid
    policies: dict[str, str]
    seeds: range
    episodes: int
    reference: str
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def manifest(self, kind: str, command: str, against: str | None) -> dict[str, Any]:
        """Check the whole study, and describe it."""
        check_choice("reference", self.reference, METHODS)
        for seed in (self.seeds[0], self.seeds[-1]):
            episode_seed("test", seed, 0)
        scenarios = [self.scenario.replace(**point) for point in grid_points(self.grid)]
        for scenario in scenarios:
            if scenario.trace is not None and len(self.seeds) > 1:
                raise ValueError("a trace has the same test rounds for every seed, so use one seed")
            if against is not None:
                check_choice(
                    "policy for --against", against, [*self.policies, yardstick(scenario).row]
                )
        settings = {
            "scenario": self.scenario._plain(),
            "grid": list(self.grid.items()),
            "policies": [[name, fingerprint(spec)] for name, spec in self.policies.items()],
            "seeds": list(self.seeds),
            "episodes": self.episodes,
            "reference": self.reference,
        }
        parts = len(scenarios) * len(self.seeds) * self.episodes if kind == "sweep" else 1
        yardsticks = [yardstick(scenario)._asdict() for scenario in scenarios]
        values = [{name: each._plain()[name] for name in self.grid} for each in scenarios]
        notes = {"against": against, "yardsticks": yardsticks, "values": values}
        return new_manifest(kind, command, parts, settings, **notes)

    def __call__(self, index: int) -> bytes:
        """One part."""
        rest, episode = divmod(index, self.episodes)
        point, seed = divmod(rest, len(self.seeds))
        if getattr(_loaded, "key", None) != (self._token, point):
            scenario = self.scenario.replace(**grid_points(self.grid)[point])
            _loaded.referee = Referee(self.policies, scenario, self.episodes, self.reference, True)
            _loaded.key = self._token, point
        return pack_rounds(_loaded.referee.play(self.seeds[seed], episode).assign(point=point))
