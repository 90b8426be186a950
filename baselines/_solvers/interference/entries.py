"""The compiled entry points."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines._solvers.interference.climb import Climber, climb, copy, new_climber
from baselines._solvers.interference.records import Network, band
from baselines._solvers.interference.search import search
from baselines._solvers.interference.wmmse import sweep
from baselines._solvers.jit import allocating, entry_point, fingerprint
from femto_env._inner import Floats, Ints

_STEPS, _ROUGH = 50, 1e-4
# As plain literals, each would have Numba compile the climber's functions once more.
_BOLD, _CAUTIOUS = np.False_, np.True_


@allocating
def _explore(
    net: Network, y: Floats, value: float, starts: Floats, tolerance: float, stop: Ints, c: Climber
) -> float:
    """Climb from each start, and then with each cell switched on or off, while that helps.

    Where a start is negative, the cell keeps its power in the best point so far.
    """
    cells, trial = y.shape[1], np.empty(y.shape)
    move, last = 0, len(starts) + cells
    while move < last and not stop[0]:
        for k in range(cells):
            given = move < len(starts) and starts[move, k] >= 0
            trial[0, k] = starts[move, k] if given else y[0, k]
        if move >= len(starts):
            k = move % cells
            trial[0, k] = 0.0 if y[0, k] > net.least[0, k] else 1.0
        move += 1
        rough = max(_ROUGH * abs(value), tolerance)
        if climb(net, trial, _STEPS, rough, c) > value + tolerance:
            value = climb(net, trial, _STEPS, tolerance, c)
            copy(y, trial)
            last = max(last, move + cells)
    return value


def _compile(sources: str) -> tuple[Callable[..., Any], ...]:
    @entry_point
    def ascend(fields: Any, y: Floats, steps: int, tolerance: float) -> tuple[float, Floats]:
        """Climb from `y` under both kinds of cap; returns its value and the η there."""
        _ = sources  # A closure's variables are part of Numba's cache key.
        climber = new_climber(len(y), y.shape[1], _BOLD)
        return climb(Network(*fields), y, steps, tolerance, climber), climber.eta

    @entry_point
    def wmmse(fields: Any, y: Floats, sweeps: int, tolerance: float, momentum: bool) -> float:
        """The same by the sweeps of WMMSE; returns the value."""
        _ = sources
        last, climber = np.zeros(y.shape), new_climber(len(y), y.shape[1], _CAUTIOUS)
        return sweep(Network(*fields), y, sweeps, tolerance, momentum, last, climber)

    @entry_point
    def improve(
        fields: Any, y: Floats, starts: Floats, slack: float, boxes: int, stop: Ints
    ) -> tuple[Floats, Floats, int]:
        """Improve each subchannel's `y` apart: by a climb, from `starts`, and within `boxes`.

        Returns their values less their costs, their bounds, and the boxes that were searched.
        """
        _ = sources
        net, (subchannels, cells) = Network(*fields), y.shape
        values, bounds = np.zeros(subchannels), np.zeros(subchannels)
        climber, searched = new_climber(1, cells, _BOLD), 0
        for n in range(subchannels):
            one, point = band(net, n), y[n : n + 1]
            values[n] = climb(one, point, _STEPS, slack / 100, climber)
            if len(starts):
                values[n] = _explore(one, point, values[n], starts, slack / 100, stop, climber)
            if boxes:
                share = (boxes - searched) // (subchannels - n)
                values[n], bounds[n], used = search(
                    one, point, values[n], slack, share, stop, climber
                )
                searched += used
        return values, bounds, searched

    @entry_point
    def prove_apart(
        fields: Any, y: Floats, starts: Floats, gap: float, boxes: int, stop: Ints, bounds: Floats
    ) -> None:
        """Prove each subchannel as a round of its own, and fill `y` and `bounds`."""
        _ = sources
        net, tolerance = Network(*fields), min(gap, 1e-3) / 300
        for n in range(len(y)):
            one, point, climber = band(net, n), y[n : n + 1], new_climber(1, y.shape[1], _BOLD)
            value = climb(one, point, _STEPS, tolerance, climber)
            value = _explore(one, point, value, starts, tolerance, stop, climber)
            bounds[n] = search(one, point, value, gap * value, boxes, stop, climber)[1]

    return ascend, wmmse, improve, prove_apart


ascend, wmmse, improve, prove_apart = _compile(fingerprint(Path(__file__).parent))
