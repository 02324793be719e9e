"""The pictures of a study."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._runtime.drawing import error_curves, save
from ..theory import minimax_rate

_PANEL_INCHES = (4.6, 3.6)
_COLUMNS = 3


def save_overview(path: Path, summary: pd.DataFrame, measure: str = "mean_abs_error") -> None:
    """One picture with a panel for each scenario."""
    groups = [rows for _, rows in summary.groupby("scenario", sort=False)]
    columns = min(len(groups), _COLUMNS)
    rows = math.ceil(len(groups) / columns)
    size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    figure = Figure(figsize=size, layout="constrained")
    for place, group in enumerate(groups, start=1):
        plots.errors(group, figure.add_subplot(rows, columns, place), measure=measure)
    save(figure, path)


def save_panels(folder: Path, summary: pd.DataFrame) -> None:
    """A PNG and a PDF for each scenario."""
    for name, rows in summary.groupby("scenario", sort=False):
        _save_both(plots.errors(rows, _new_axes()), folder / str(name))


def save_transition(stem: Path, table: pd.DataFrame) -> None:
    """The errors against m at one n, beside the modulus and the minimax rate."""
    n, ax = int(table["n"].iloc[0]), _new_axes()
    error_curves(ax, table, "m")
    theory = table.drop_duplicates("m")
    ax.plot(theory["m"], theory["modulus"], "k--", linewidth=1, label="ω(1/n)")
    corners = [theory["m"].min(), n**0.25, theory["m"].max()]
    ax.plot(corners, minimax_rate(n, corners), "k:", label="minimax rate")
    ax.axvline(n**0.25, color="0.8", linewidth=1, zorder=0, label="m = n^(1/4)")
    ax.set(xlabel="precise points, m", title=f"hardest noise for each m, n = {n:,}")
    ax.legend(fontsize="small")
    _save_both(ax, stem)


def _new_axes() -> Axes:
    return Figure(figsize=_PANEL_INCHES, layout="constrained").add_subplot()


def _save_both(ax: Axes, stem: Path) -> None:
    assert isinstance(ax.figure, Figure)
    for suffix in (".png", ".pdf"):
        save(ax.figure, stem.with_suffix(suffix))
