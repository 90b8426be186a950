"""Figures of scores."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines._report.cells import printable


def new_axes(height: float = 3.6) -> tuple[Figure, Axes]:
    """A figure that fits a column of a paper, or a phone."""
    figure = Figure(figsize=(5.6, height), layout="constrained")
    axes = figure.add_subplot()
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(name: object) -> str:
    """A user's text as Matplotlib must get it to draw it as text, and not as mathematics."""
    text = printable(str(name))
    return (text if len(text) <= 28 else text[:27] + "…").replace("$", r"\$")


def shares_figure(table: pd.DataFrame) -> Figure:
    """Each policy's mean share with its interval, and its worst round."""
    figure, axes = new_axes(1.3 + 0.3 * len(table))
    rows = range(len(table))
    axes.hlines(rows, 100 * table["share_low"], 100 * table["share_high"], color="C0")
    axes.plot(100 * table["share"], rows, "o", markersize=4, label="mean, with 95 % interval")
    axes.plot(100 * table["worst_share"], rows, "x", color="C3", label="worst round")
    axes.set_yticks(rows, map(label, table.index))
    axes.set(xlabel="share of the optimum (%)", ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
