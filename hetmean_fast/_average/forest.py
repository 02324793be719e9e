"""Forest plots: a row for each value, group or source."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .._runtime.drawing import literal, new_figure

# A new figure has this width, and this height for its margins and for each row up to so many.
_WIDTH, _MARGIN, _ROW_HEIGHT, _TALLEST = 7.0, 2.0, 0.22, 45
# A label needs this many points of height; where rows are closer, only some are labelled.
_LABEL_POINTS = 10.0
# The axis reaches at most this many times as far as most of the bars do.
_REACH = 4.0
_CONSENSUS, _SUPPORTED, _DISCOUNTED = "C3", "C0", "C1"


class Rows(NamedTuple):
    labels: NDArray[Any]
    values: Floats
    bars: Floats | None
    precisions: Floats
    discounted: NDArray[np.bool_]


def inches(rows: int) -> tuple[float, float]:
    return _WIDTH, _MARGIN + _ROW_HEIGHT * min(rows, _TALLEST)


def values(
    ax: Axes | None, rows: Rows, consensus: tuple[float, float, float], level: float, label: str
) -> Axes:
    """Each value with its two bars, and the consensus as (low, mu, high)."""
    used, (low, mu, high) = ~np.isnan(rows.values), consensus
    x, flagged, y = rows.values[used], rows.discounted[used], np.arange(used.sum())
    ax, room = _rows(ax, rows.labels[used], label)
    with np.errstate(divide="ignore"):
        sigmas = rows.precisions[used] ** -0.5
    bars = sigmas if rows.bars is None else rows.bars[used]
    left, right = _limits(x, np.nan_to_num(np.fmin(bars, sigmas), posinf=0), consensus)
    keys = [Patch(color=_CONSENSUS, alpha=0.15, label=f"consensus, {100 * level:g}% interval")]
    for chosen, colour, name in (
        (~flagged, _SUPPORTED, "supported ±σ"),
        (flagged, _DISCOUNTED, "discounted"),
    ):
        if chosen.any():
            with np.errstate(invalid="ignore"):
                first, last = (
                    np.clip(x[chosen] + side * sigmas[chosen], left, right) for side in (-1, 1)
                )
            ax.hlines(y[chosen], first, last, color=colour, alpha=0.45, linewidth=min(7, room))
            keys.append(Patch(color=colour, alpha=0.45, label=name))
    lines = []
    if rows.bars is not None:
        ax.hlines(y, x - bars, x + bars, color="k", linewidth=min(1.2, 0.25 * room))
        lines.append(Line2D([], [], color="k", linewidth=1.2, label="reported error"))
    size = min(4.0, max(0.6 * room, 1.0))
    for marker, chosen in (("o", (left <= x) & (x <= right)), ("<", x < left), (">", x > right)):
        if chosen.any():
            ax.plot(
                x[chosen].clip(left, right),
                y[chosen],
                "k" + marker,
                markersize=size if marker == "o" else 5,
                clip_on=False,
            )
    ax.axvline(mu, color=_CONSENSUS, linewidth=1)
    ax.axvspan(max(low, left), min(high, right), color=_CONSENSUS, alpha=0.15, lw=0)
    ax.set_xlim(left, right)
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}
    ax.legend(handles=[*keys, *lines], fontsize="small", frameon=False, **place)
    return ax


def _limits(x: Floats, bars: Floats, consensus: tuple[float, float, float]) -> tuple[float, float]:
    """An axis that holds the consensus, and every value that would not flatten the rest."""
    finite, mu = np.isfinite(x), consensus[1]
    reach = _REACH * float(np.quantile(np.abs(x - mu)[finite] + bars[finite], 0.75, method="lower"))
    ends = np.concatenate([(x - bars)[finite], (x + bars)[finite]]).clip(mu - reach, mu + reach)
    ends = np.append(ends, [end for end in consensus if np.isfinite(end)])
    margin = 0.05 * np.ptp(ends) or 1.0
    return ends.min() - margin, ends.max() + margin


def groups(
    ax: Axes | None,
    names: NDArray[Any],
    mus: Floats,
    ends: tuple[Floats, Floats],
    level: float,
    label: str,
) -> Axes:
    """Each group's estimate and interval; an unbounded one is a dotted line."""
    (ax, room), y, (low, high) = _rows(ax, names, label), np.arange(names.size), ends
    finite, unbounded = np.isfinite(low) & np.isfinite(high), high == np.inf
    ax.hlines(y[finite], low[finite], high[finite], linewidth=min(1.5, 0.5 * room))
    ax.plot(mus, y, "o", markersize=min(4.0, max(0.6 * room, 1.0)))
    ax.hlines(y[unbounded], 0, 1, transform=ax.get_yaxis_transform(), linestyle=":", linewidth=1)
    ax.set(ylim=(names.size - 0.5, -0.5), title=f"Estimates and {100 * level:g}% intervals")
    return ax


def sources(ax: Axes | None, names: NDArray[Any], sigmas: Floats, label: str) -> Axes:
    """Each source's σ, from the most precise down."""
    order = np.argsort(sigmas, kind="stable")
    ax, room = _rows(ax, names[order], label)
    ax.plot(sigmas[order], np.arange(names.size), "o", markersize=min(5.0, max(0.6 * room, 1.5)))
    if (np.isfinite(sigmas) & (sigmas > 0)).any():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(_PlainMinor(minor_thresholds=(2, 0.5)))
    ax.grid(axis="x", which="both", color="0.9")
    ax.set_title("Sources")
    return ax


class _PlainMinor(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _rows(ax: Axes | None, names: NDArray[Any], label: str) -> tuple[Axes, float]:
    """Axes with a row for each name, and the height of a row in points."""
    ax = new_figure(inches(names.size)).add_subplot() if ax is None else ax
    room = ax.bbox.height * 72 / ax.figure.dpi / max(names.size, 1)
    shown = np.arange(0, names.size, int(np.ceil(_LABEL_POINTS / room)))
    ax.set_yticks(shown, [literal(name) for name in names[shown]], fontsize="small")
    ax.set(ylim=(names.size - 0.5, -0.5), xlabel=literal(label))
    return ax, room
