"""What shares are shares of, in words that claim no more than was proven."""

import re
from typing import NamedTuple

from baselines._evaluation.held_out import scored_part
from baselines._kinds import BEST_KNOWN, WORST, kind_of
from baselines._solvers import method_for
from femto_env import Scenario
from femto_env._inner import linked, profiles_of

LOOSE = 1e-3
"""A bound that may be further than this above the best decision is not called an optimum."""
BOUND, BEST = "upper bound", "best known value"
_SCOPES = {
    "clairvoyant": "the true round, which no policy knows",
    "hindsight": "each whole episode in hindsight",
}


class Yardstick(NamedTuple):
    """Its name, the row of the solver that sees the true round, and a caption."""

    name: str
    row: str
    note: str
    objective: str = "revenue"
    held_out: bool = True

    def given(self, gap: float) -> "Yardstick":
        """As it must be worded once the proofs have left this gap."""
        if self.name == BEST or not gap > LOOSE:
            return self
        both = (
            f"Shares are of an upper bound and of the best known value, for {_scope(self.row)}. "
            "The true share lies between the two."
        )
        sentences = (
            both if s.startswith("Shares") else s for s in re.split(r"(?<=\.) ", self.note)
        )
        return self._replace(name=BOUND, note=" ".join(s for s in sentences if "optimum" not in s))


def yardstick(scenario: Scenario, reference: str | None = None) -> Yardstick:
    """That of a scenario, with all else that its caption must say."""
    proven = Yardstick(*kind_of(scenario).reference)
    searched = method_for(reference, scenario, "reference") == BEST_KNOWN
    plain = _best_known(scenario) if searched else proven
    notes = [plain.note]
    if scenario.over_cap == "penalty":
        notes.append("Demand over a cap is rationed, not fined.")
    if scenario.objective != "revenue":
        notes.insert(0, f"The objective is {scenario.objective}.")
    part = scored_part(scenario)
    traced = 0 if scenario.trace is None else len(scenario.trace.instances)
    split = {w: p.splits or len(p.values) == traced for w, p in profiles_of(scenario).items()}
    for word, is_split in split.items():
        if not is_split:
            notes.append(
                f"The {word} profile is too short to split, so training meets the same rows."
            )
        elif part == "test":
            last = f"{100 * scenario.test_fraction:g} %"
            notes.append(f"Only the last {last} of the {word} profile is played.")
        else:
            notes.append(
                f"The {word} profile is played in its part {part!r}, not in its test part."
            )
    held_out = all(split.values()) and (part == "test" or not (traced or split))
    return plain._replace(note=" ".join(notes), objective=scenario.objective, held_out=held_out)


def _scope(row: str) -> str:
    return _SCOPES.get(row, "each round")


def _best_known(scenario: Scenario) -> Yardstick:
    row = kind_of(scenario).reference.row
    note = (
        f"Shares are of the best known value, for {_scope(row)}: the most that a long search "
        "found. It is not proven, so a policy may earn more."
    )
    row = BEST_KNOWN if row == "optimum" else row
    return Yardstick(BEST, row, f"{note} {WORST}" if linked(scenario) else note)
