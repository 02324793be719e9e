"""Drawing helpers shared by the plots, the studies and the command line."""

from __future__ import annotations

import math
import warnings
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .output import atomic, printable

if TYPE_CHECKING:
    import pandas as pd

# Each built-in estimator has one colour and marker in every picture; users' own take the rest.
_STYLES = {
    "eb": ("C0", "o"),
    "median": ("C1", "s"),
    "known-g": ("C2", "^"),
    "truncation": ("C3", "v"),
    "known-sigma": ("C4", "D"),
    "eb-paper": ("C5", "P"),
    "eb-global": ("crimson", "8"),
    "mean": ("C7", "X"),
    "average": ("navy", "d"),
    "huber": ("darkgoldenrod", "<"),
    "biweight": ("teal", ">"),
    "trimmed": ("olive", "h"),
    "student": ("deeppink", "p"),
}
_SPARE_COLOURS = ("C6", "C8", "C9", "k")
MEASURE_LABELS = {
    "mean_abs_error": "mean absolute error",
    "bias": "bias",
    "rmse": "root mean square error",
    "coverage": "coverage",
    "length": "mean length of the interval",
}
# Error bands extend this many standard errors each way; on a log axis, not below this share.
_BAND, _BAND_FLOOR = 2.0, 0.1
# Up to this many sample sizes are each labelled on the axis.
_MOST_TICKS = 5
_LONGEST_LABEL = 60
_DPI = 130


def literal(label: object) -> str:
    """A user's label as Matplotlib will show it letter for letter, with no mathtext."""
    text = printable(str(label))
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def error_curves(
    ax: Axes, table: pd.DataFrame, against: str, measure: str = "mean_abs_error"
) -> None:
    """A measure against a column, with a band for each estimator that has it."""
    standard_error = "standard_error" if measure == "mean_abs_error" else f"{measure}_se"
    ideals = {"bias": 0.0, "coverage": table.attrs.get("confidence_level")}
    logarithmic, drawn = measure not in ideals, False
    spare = ((colour, marker) for marker in cycle("*+x") for colour in _SPARE_COLOURS)
    for name, rows in table.groupby("estimator", sort=False):
        colour, marker = _STYLES.get(str(name)) or next(spare)
        shown = rows[measure].between(0 if logarithmic else -math.inf, math.inf, "neither")
        if (rows := rows[shown].sort_values(against)).empty:
            continue
        x, y, half_width = rows[against], rows[measure], _BAND * rows[standard_error]
        low, drawn = (y - half_width).clip(lower=_BAND_FLOOR * y if logarithmic else None), True
        # The leading space keeps a label that starts with an underscore in the legend.
        ax.plot(x, y, color=colour, marker=marker, markersize=4, label=" " + literal(name))
        if len(rows) > 1:
            ax.fill_between(x, low, y + half_width, color=colour, alpha=0.2, linewidth=0)
        else:
            ax.vlines(x, low, y + half_width, color=colour, alpha=0.4, linewidth=4)
    if drawn:
        ax.set(xscale="log", yscale="log" if logarithmic else "linear")
        if len(ticks := table[against].unique()) <= _MOST_TICKS:
            ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
            ax.set_xticks([], minor=True)
    else:
        ax.text(0.5, 0.5, "nothing to draw", ha="center", transform=ax.transAxes)
        ax.set_xticks([])
    if (ideal := ideals.get(measure)) is not None:
        ax.axhline(ideal, color="0.4", linestyle="--", linewidth=1, zorder=0)
    ax.set_ylabel(MEASURE_LABELS[measure])


def save(figure: Figure, path: Path) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    with atomic(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DPI)


def new_figure(inches: tuple[float, float] | None) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=inches, layout="constrained")
