"""Pictures of a regression."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter

from hetmean_kernels.compiler.jit import Floats

from .._runtime.drawing import literal, new_figure

INCHES = (7.0, 4.8)
# More rows than this are thinned evenly, since no more could be told apart.
_MOST_ROWS = 20_000
# The shades span at least this ratio of σ, so that equal noise looks equal.
_LEAST_RATIO = 4.0
_FIT = "C3"


def line(
    ax: Axes | None,
    rows: tuple[Floats, Floats, Floats],
    fitted: tuple[Floats, Floats, Floats],
    labels: tuple[str, str],
    level: float,
) -> Axes:
    """The rows' x, y and precisions, under the line's x, y and half-width."""
    ax, (x, y, reach) = _rows(ax, *rows), fitted
    ax.plot(x, y, color=_FIT, linewidth=1.2, label="fit")
    ax.fill_between(
        x, y - reach, y + reach, color=_FIT, alpha=0.15, lw=0, label=f"{100 * level:g}% interval"
    )
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    ax.legend(fontsize="small", loc="upper left" if y[-1] > y[0] else "upper right")
    return ax


def residuals(ax: Axes | None, fitted: Floats, r: Floats, precisions: Floats, name: str) -> Axes:
    ax = _rows(ax, fitted, r, precisions)
    ax.axhline(0, color=_FIT, linewidth=1)
    ax.set(xlabel=f"fitted {literal(name)}", ylabel="residual")
    return ax


def _rows(ax: Axes | None, x: Floats, y: Floats, precisions: Floats) -> Axes:
    ax = new_figure(INCHES).add_subplot() if ax is None else ax
    sigmas = precisions.clip(1e-300, 1e300) ** -0.5
    order = np.argsort(-sigmas)[:: sigmas.size // _MOST_ROWS + 1]  # the precise rows go on top
    shades = LogNorm(sigmas.min(), max(sigmas.max(), _LEAST_RATIO * sigmas.min()))
    size = float(np.clip(3000 / order.size, 4, 30))
    dots = ax.scatter(
        x[order],
        y[order],
        size,
        sigmas[order],
        norm=shades,
        edgecolors="0.3",
        linewidths=size / 100,
    )
    bar = ax.figure.colorbar(dots, ax=ax, label="noise level σ", format="{x:g}")
    if sigmas.max() < 100 * sigmas.min():
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return ax
