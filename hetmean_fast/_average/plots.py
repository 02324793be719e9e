"""Forest plots: a row for each value, group or source."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers

from .._runtime.drawing import literal, new_figure
from .._runtime.wording import to_scale
from .heterogeneity import without_blunders

# A new figure's width, margin and row height in inches. It stops growing at `_TALLEST` rows.
_WIDTH, _MARGIN, _ROW_HEIGHT, _TALLEST = 7.5, 2.6, 0.22, 45
# A label needs this many points of height; where rows are closer, only some are labelled.
_LABEL_POINTS = 10.0
# The axis extends from the estimate at most this multiple of the upper quartile of abs(r) + error.
_AXIS_RANGE = 4.0
_CONSENSUS, _SUPPORTED, _DISCOUNTED = "C3", "C0", "C1"
_PREDICTED: dict[str, Any] = {"color": _CONSENSUS, "linestyle": "--", "linewidth": 1}
# Under many rows, the diamond's row is this share of their height.
_DIAMOND_SHARE = 0.03


class Rows(NamedTuple):
    labels: NDArray[Any]
    values: Floats
    errors: Floats | None
    precisions: Floats
    weights: Floats
    discounted: NDArray[np.bool_]


class Summary(NamedTuple):
    """An entry for each group, or the one sample. The last four need errors or replicates."""

    mus: Floats
    ends: tuple[Floats, Floats]
    level: float
    taus: Floats | None = None
    blunders: Integers | None = None
    i_squared: Floats | None = None
    predicted: tuple[Floats, Floats] | None = None

    def text(self, k: int) -> str:
        low, high = (end[k] for end in self.ends)
        if not np.isfinite(high - low):
            return ""
        text = "{} [{}, {}]".format(*(to_scale(x, high - low) for x in (self.mus[k], low, high)))
        if self.taus is None or np.isnan(self.taus[k]):
            return text
        without = without_blunders(0 if self.blunders is None else self.blunders[k])
        text += f", τ = {self.taus[k]:.3g}{without}"
        return text if self.i_squared is None else f"{text}, I² = {self.i_squared[k]:.0%}"


def inches(rows: int) -> tuple[float, float]:
    return _WIDTH, _MARGIN + _ROW_HEIGHT * min(rows, _TALLEST)


def values(ax: Axes | None, rows: Rows, summary: Summary, label: str) -> Axes:
    """Each value with its reported error, its posterior σ and its weight, above the consensus."""
    used, mu, (low, high) = ~np.isnan(rows.values), summary.mus[0], np.ravel(summary.ends)
    x, flagged, y = rows.values[used], rows.discounted[used], np.arange(used.sum())
    weights, level = rows.weights[used], f"{100 * summary.level:g}%"
    ax, row_points = _rows(ax, rows.labels[used], label, lambda k: f"{weights[k]:.1%}", "weight")
    with np.errstate(divide="ignore"):
        sigmas = rows.precisions[used] ** -0.5
    errors = sigmas if rows.errors is None else rows.errors[used]
    left, right = _limits(x, np.nan_to_num(np.fmin(errors, sigmas), posinf=0), (low, mu, high))
    keys = [Patch(color=_CONSENSUS, label=f"consensus, {level} interval")]
    for chosen, colour, name in (
        (~flagged, _SUPPORTED, "supported ±σ"),
        (flagged, _DISCOUNTED, "discounted"),
    ):
        if chosen.any():
            with np.errstate(invalid="ignore"):
                first, last = (
                    np.clip(x[chosen] + side * sigmas[chosen], left, right) for side in (-1, 1)
                )
            ax.hlines(
                y[chosen], first, last, color=colour, alpha=0.45, linewidth=min(7, row_points)
            )
            keys.append(Patch(color=colour, alpha=0.45, label=name))
    lines = []
    if rows.errors is not None:
        ax.hlines(y, x - errors, x + errors, color="k", linewidth=min(1.2, 0.25 * row_points))
        lines.append(Line2D([], [], color="k", linewidth=1.2, label="reported error"))
    size = min(4.0, max(0.6 * row_points, 1.0))
    for marker, chosen in (("o", (left <= x) & (x <= right)), ("<", x < left), (">", x > right)):
        if chosen.any():
            ax.plot(
                x[chosen].clip(left, right),
                y[chosen],
                "k" + marker,
                markersize=size if marker == "o" else 5,
                clip_on=False,
            )
    height = max(1.0, x.size * _DIAMOND_SHARE)  # of the diamond's own row
    middle, half = x.size - 0.5 + height, 0.4 * height
    ax.axvline(mu, color=_CONSENSUS, linewidth=0.8)
    corners = [max(low, left), mu, min(high, right), mu]
    ax.fill(corners, [middle, middle - half, middle, middle + half], color=_CONSENSUS, lw=0)
    if summary.predicted is not None and np.isfinite(summary.predicted).all():
        ax.hlines(middle, *np.ravel(summary.predicted).clip(left, right), **_PREDICTED)
        lines.append(Line2D([], [], label=f"{level} prediction interval", **_PREDICTED))
    ax.text(
        0.5,
        0.01,
        summary.text(0),
        transform=ax.transAxes,
        ha="center",
        va="bottom",
        fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
    )
    ax.set_ylim(middle + 2 * height, -0.5)
    ax.set_xlim(left, right)
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(handles=[*keys, *lines], fontsize="small", frameon=False, **place)
    return ax


def _limits(
    x: Floats, errors: Floats, consensus: tuple[float, float, float]
) -> tuple[float, float]:
    """The limits of an axis that holds the consensus, and all but the far outliers."""
    finite, mu = np.isfinite(x), consensus[1]
    half_width = _AXIS_RANGE * float(
        np.quantile(np.abs(x - mu)[finite] + errors[finite], 0.75, method="lower")
    )
    ends = np.concatenate([(x - errors)[finite], (x + errors)[finite]]).clip(
        mu - half_width, mu + half_width
    )
    ends = np.append(ends, [end for end in consensus if np.isfinite(end)])
    margin = 0.05 * np.ptp(ends) or 1.0
    return ends.min() - margin, ends.max() + margin


def groups(ax: Axes | None, names: NDArray[Any], summary: Summary, label: str) -> Axes:
    """Each group's estimate and interval; an unbounded one is a dotted line."""
    ax, row_points = _rows(ax, names, label, summary.text)
    y, mus, (low, high), level = np.arange(names.size), summary.mus, summary.ends, summary.level
    finite, unbounded = np.isfinite(low) & np.isfinite(high), high == np.inf
    ax.hlines(y[finite], low[finite], high[finite], linewidth=min(1.5, 0.5 * row_points))
    ax.plot(mus, y, "o", markersize=min(4.0, max(0.6 * row_points, 1.0)))
    ax.hlines(y[unbounded], 0, 1, transform=ax.get_yaxis_transform(), linestyle=":", linewidth=1)
    title = f"Estimates and {100 * level:g}% intervals"
    if summary.predicted is not None:  # those of small groups are too long to set the limits
        left, right = ax.get_xlim()
        known = np.isfinite(summary.predicted).all(axis=0)
        ax.hlines(
            y[known], *np.clip(summary.predicted, left, right)[:, known], zorder=1, **_PREDICTED
        )
        ax.set_xlim(left, right)
        title += "; dashed, for prediction"
    ax.set(ylim=(names.size - 0.5, -0.5), title=title)
    return ax


def sources(ax: Axes | None, names: NDArray[Any], sigmas: Floats, label: str) -> Axes:
    """Each source's σ, from the most precise down."""
    order = np.argsort(sigmas, kind="stable")
    ax, row_points = _rows(ax, names[order], label)
    ax.plot(
        sigmas[order], np.arange(names.size), "o", markersize=min(5.0, max(0.6 * row_points, 1.5))
    )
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


def _rows(
    ax: Axes | None,
    names: NDArray[Any],
    label: str,
    note: Callable[[int], str] | None = None,
    heading: str = "",
) -> tuple[Axes, float]:
    """Axes with a row for each name and its `note` on the right, and a row's height in points."""
    ax = new_figure(inches(names.size)).add_subplot() if ax is None else ax
    row_points = ax.bbox.height * 72 / ax.figure.dpi / max(names.size, 1)
    shown = np.arange(0, names.size, int(np.ceil(_LABEL_POINTS / row_points)))
    ax.set_yticks(shown, [literal(name) for name in names[shown]], fontsize="small")
    ax.set(ylim=(names.size - 0.5, -0.5), xlabel=literal(label))
    if note is not None:
        column = ax.secondary_yaxis("right")
        column.set_yticks(shown, list(map(note, shown.tolist())), fontsize="small")
        column.tick_params(length=0)
        ax.annotate(
            heading,
            (1, 1),
            (3, 3),
            xycoords="axes fraction",
            textcoords="offset points",
            fontsize="small",
        )
    return ax, row_points
