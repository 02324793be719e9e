"""Pictures of a fit or a study. Each panel draws on `ax`, or on a new pyplot figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from ._inputs import options
from ._mle.plots import FIGURE_INCHES as FIGURE_INCHES
from ._mle.plots import atoms, density, diagnostics, gradient, profile
from ._runtime.drawing import MEASURE_LABELS, error_curves, literal, new_figure
from ._runtime.floats import quiet

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["atoms", "density", "diagnostics", "errors", "gradient", "profile"]


@quiet
def errors(
    summary: pd.DataFrame, ax: Axes | None = None, *, measure: str = "mean_abs_error"
) -> Axes:
    """A measure against n, ± two Monte Carlo standard errors, for one scenario of `simulate`.

    Parameters
    ----------
    summary : pandas.DataFrame
        The rows of one scenario, from the table that `simulate` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.
    measure : {"mean_abs_error", "bias", "rmse", "coverage", "length"}
        The column to draw. A dashed line marks zero bias, or the nominal coverage.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    simulate
    """
    if len(names := summary["scenario"].unique()) != 1:
        raise ValueError(f"summary must hold one scenario, not {len(names)}; select its rows")
    if options.choice("measure", measure, tuple(MEASURE_LABELS)) not in summary:
        raise ValueError(
            f"summary has no column {measure}; pass measures=[{measure!r}] to simulate"
        )
    ax = new_figure(None).add_subplot() if ax is None else ax
    error_curves(ax, summary, "n", measure)
    ax.set(xlabel="sample size, n", title=literal(names[0]))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
