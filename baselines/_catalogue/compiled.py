"""Which compiled code scoring will need. A wrong guess costs only time."""

from collections.abc import Iterable

from baselines._catalogue.shipped import LEARNED
from baselines._kinds import BEST_KNOWN, DUAL
from baselines._solvers import method_for
from baselines._solvers.ahead import Chain
from femto_env import Scenario
from femto_env._inner import OVER_TIME

_DUAL, _HINDSIGHT, _CLIMBS, _PROOF, _SCHEDULES = (
    f"import baselines._solvers.{module}"
    for module in (
        "dual.driver",
        "hindsight.search",
        "interference.local",
        "interference.driver",
        "schedule.search",
    )
)
_NETWORK = "import baselines; a = baselines.load_policy('ppo'); a.predict(a.observation_space.low)"
EVERYTHING: list[Chain] = [[_CLIMBS, _PROOF, _SCHEDULES], [_DUAL, _HINDSIGHT], [_NETWORK]]


def compiled_for(
    scenario: Scenario, policies: Iterable[object], reference: str | None
) -> list[Chain]:
    """For these policies, of which only the built-in names tell anything.

    The first chain has the solver of single rounds.
    """
    names = {each.partition("@")[0] for each in policies if isinstance(each, str)}
    method = method_for(reference, scenario, "reference")
    smooth = [_DUAL] + [_HINDSIGHT] * bool(scenario.stores)
    if scenario.objective in OVER_TIME:
        return [[_CLIMBS, _PROOF, _SCHEDULES]]
    if scenario.neighbour_reports or scenario.sinr_cap is not None:
        with_boxes = [_CLIMBS, _PROOF] if method == DUAL else [_CLIMBS]
        return [with_boxes, smooth] if scenario.stores or "blind-solver" in names else [with_boxes]
    by_dual = method in (DUAL, BEST_KNOWN)
    if scenario.stores:
        return [[each] for each in smooth] if by_dual else [[_DUAL]]
    if names.intersection(LEARNED):
        return [smooth, [_NETWORK]]
    return [smooth] if by_dual else []
