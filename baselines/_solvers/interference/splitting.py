"""Where to split a box. Its weights were tuned for speed, and no bound rests on them."""

import math

from baselines._solvers.curve import worth
from baselines._solvers.interference.box import Box, Relaxed
from baselines._solvers.interference.records import Network
from baselines._solvers.jit import kernel

_OWN_PART, _CHOICE_PART = 0.15, 0.8
"""Of a link's hidden loss, so much is blamed on its own range, and on the choice of its user."""
_OTHERS, _SKEW = 0.04, 0.55
"""How much of the other cells' ranges counts as background, and how far a split leans down."""


@kernel
def _rivals(c: Network, box: Box, k: int) -> int:
    """How many of a cell's users may still be served."""
    count = 0
    for link in range(k * c.users, (k + 1) * c.users):
        count += box.alive[link]
    return count if box.high[k] > 0 else 0


@kernel
def split(c: Network, box: Box, r: Relaxed) -> tuple[int, float]:
    """The cell whose range hides the most harm, and about where half of that harm is done.

    The place is NaN if the cell's choice of user hides more.
    """
    cells, hidden, steep, rise = len(box.low), r.hidden, r.steep, r.rise
    for j in range(cells):
        hidden[j] = steep[j] = 0.0
        rise[j] = box.high[j] - box.low[j] + max(r.y[j] - box.low[j], 0.0)
    undecided, doubt = 0, 0.0
    for k in range(cells):
        link, swing = r.choice[k], 0.0
        signal, quiet, coupling = c.signal[link] * r.y[k], r.quiet[link], c.coupling[link]
        for j in range(cells):
            swing += coupling[j] * rise[j]
        if signal == 0 or swing == 0:
            continue
        lost = worth(c.curve, signal / quiet) - worth(c.curve, signal / (quiet + swing))
        lost *= c.weight[link]
        for j in range(cells):
            part, width = coupling[j] * rise[j], box.high[j] - box.low[j]
            share = lost / swing * part
            hidden[j] += share
            steep[j] += share * coupling[j] * width / (quiet + _OTHERS * (swing - part))
        hidden[k] += _OWN_PART * lost * (box.high[k] - box.low[k]) / box.high[k]
        open_choice = _CHOICE_PART * (lost + r.secant[link] * swing)
        if open_choice > doubt and box.low[k] > 0 and _rivals(c, box, k) > 1:
            undecided, doubt = k, open_choice
    best = 0
    for j in range(cells):
        if hidden[j] > hidden[best]:
            best = j
    if doubt > hidden[best]:
        return undecided, math.nan
    if hidden[best] == 0:
        return _split_blindly(c, box)
    width = box.high[best] - box.low[best]
    return best, box.low[best] + width / (1 + (1 + steep[best] / hidden[best]) ** _SKEW)


@kernel
def _split_blindly(c: Network, box: Box) -> tuple[int, float]:
    """Where no harm is hidden: an open choice of user, or else the middle of the widest range."""
    best = 0
    for k in range(len(box.low)):
        if _rivals(c, box, k) > 1:
            return k, math.nan
        if box.high[k] - box.low[k] > box.high[best] - box.low[best]:
            best = k
    return best, (box.low[best] + box.high[best]) / 2
