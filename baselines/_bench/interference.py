"""Cells that hear each other: the proof, and the environment."""

from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np

from baselines._bench.environments import interleaved, runner
from baselines._bench.measure import Ratio, at_least, at_most, peak_memory, timings
from baselines._bench.solvers import SCIP_SECONDS, first_rounds, proven
from baselines._solvers import prove, solve, solve_many
from baselines._solvers.limits import Limits
from femto_env import Instance, InstanceBatch
from femto_env._inner import Floats

_OFFICE, _HEX, _ENVS, _BIT = "FemtoOffice-v0", "FemtoHex-v0", 256, 0.01
_proven = partial(proven, seconds=600, what="round")


def _with_unit(rounds: list[Instance], gaps: list[float]) -> tuple[Floats, Floats]:
    """The seconds of each proof, and of warm Mixed rounds in between."""
    mixed, dual = first_rounds("FemtoMixed-v0", 60), partial(solve, method="dual")
    ours, unit = [], []
    for instance, gap in zip(rounds, gaps, strict=True):
        ours.append(timings(partial(_proven, gap=gap), [instance])[0])
        unit.append(np.median(timings(dual, mixed)[10:]))
    return np.array(ours), np.array(unit)


def interference(effort: float) -> Iterator[Ratio]:
    """The proof, on one core. The peer is a warm round of FemtoMixed-v0, or else SCIP."""
    office = first_rounds(_OFFICE, max(3, int(200 * effort)))
    _proven(office[0], 1e-3)
    memory = peak_memory(partial(_proven, office[0], 1e-3))
    times = _with_unit(office, [1e-3] * len(office))
    yield at_most("Office to 1e-3 against a Mixed round", *times, 400, memory)
    for links, target in ((12, 300), (16, 4000)):
        gains = np.random.default_rng(0).exponential(size=(len(office), links, links))
        made = InstanceBatch.from_gain_matrix(
            gains, rows="receivers", noise_power=0.01, power_cap=1
        )
        gaps = [_BIT / solve(each, gap=0.01).upper_bound for each in made]
        ours, unit = _with_unit(list(made), gaps)
        case = f"{links} links to 0.01 bit, the mean, against a Mixed round"
        yield at_most(case, ours.mean(keepdims=True), unit, target, None)
    floors = first_rounds(_OFFICE, max(3, int(31 * effort)), cells=12)
    times = _with_unit(floors, [1e-2] * len(floors))
    yield at_most("the whole floor to 1e-2 against a Mixed round", *times, 12_000, None)

    bands = first_rounds(_OFFICE, max(3, int(9 * effort)), subchannels=1)
    scip = timings(partial(solve, method="scip", gap=1e-3, time_limit=SCIP_SECONDS * effort), bands)
    ours = timings(partial(_proven, gap=1e-3), bands * 3)
    yield at_least("one Office subchannel: dual against scip", ours, scip, 2000, None)
    left = np.array([prove(each, Limits()).gap for each in office])
    for name, gap, most in (("mean", left.mean(), 1e-3), ("worst", left.max(), 1e-2)):
        case = f"Office under the default limits: the {name} gap"
        yield Ratio(case, float(gap), most, float(gap / most), "≤ 1", bool(gap <= most), unit="")


def office(effort: float) -> Iterator[Ratio]:
    """One step against one of FemtoMixed-v0, and the vector environment against Gymnasium's."""
    ours, mixed = (runner(gymnasium.make(name)) for name in (_OFFICE, "FemtoMixed-v0"))
    times = interleaved(50 * effort, (ours, 200), (mixed, 200))
    yield at_most("Office step against a Mixed step", times[0], times[1], 3, None)
    yield _against_sync(_OFFICE, "offices", effort)


def _against_sync(env_id: str, what: str, effort: float) -> Ratio:
    native = runner(gymnasium.make_vec(env_id, _ENVS))
    sync = runner(gymnasium.make_vec(env_id, _ENVS, vectorization_mode="sync"))
    times = interleaved(5 * effort, (native, 153), (sync, 51))
    return at_least(f"{_ENVS} {what} against SyncVectorEnv", times[0], times[1], 15, None)


def links(effort: float) -> Iterator[Ratio]:
    """The best known value of a Hex round, many small proofs, and environments of hexagons."""
    search, dual = (partial(solve, method=method) for method in ("best-known", "dual"))
    hexagons, mixed = (
        first_rounds(_HEX, max(3, int(100 * effort))),
        first_rounds("FemtoMixed-v0", 60),
    )
    search(hexagons[0])
    pairs = [
        (timings(search, [each])[0], np.median(timings(dual, mixed)[10:])) for each in hexagons
    ]
    ours, unit = np.transpose(pairs)
    yield at_most(
        "the best known value of a Hex round against a Mixed round", ours, unit, 100, None
    )
    gains = np.random.default_rng(0).exponential(size=(max(100, int(10_000 * effort)), 4, 4))
    stack = InstanceBatch.from_gain_matrix(gains, rows="receivers", noise_power=0.01, power_cap=1)
    each = timings(solve_many, [stack] * 4)[1:] / len(stack)
    yield at_most("solve_many on 4 links, for each, against a Mixed round", each, unit, 2, None)
    yield _against_sync(_HEX, "Hex networks", effort)
    small, large = (runner(gymnasium.make(_HEX, cells=cells)) for cells in (125, 500))
    times = interleaved(5 * effort, (large, 51), (small, 51))
    yield at_most("a step of 500 hexagons against 125: time", times[0], times[1], 16, None)
