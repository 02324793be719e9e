"""The picture for ``hetmean fit --plot``."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import plots
from .._runtime.drawing import literal, save
from .report import Finding

# With more groups than this the labels would overlap, and are left out.
_LABELLED_GROUPS = 80
_WIDTH, _MARGIN, _ROW_HEIGHT = 7.0, 1.6, 0.22


def save_picture(path: Path, findings: list[Finding], name: str, level: float) -> None:
    """The diagnostic figure of a single fit, or each group's estimate and interval."""
    first = findings[0]
    if first.label is None and first.fit is not None:
        figure = Figure(figsize=plots.FIGURE_INCHES, layout="constrained")
        plots.diagnostics(first.fit, figure, confidence_level=level).suptitle(literal(name))
    else:
        figure = _groups(findings, name, level)
    save(figure, path)


def _groups(findings: list[Finding], name: str, level: float) -> Figure:
    height = _MARGIN + _ROW_HEIGHT * min(len(findings), _LABELLED_GROUPS)
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    ax, rows = figure.add_subplot(), np.arange(len(findings))
    mus, lows, highs = np.array([(f.mu, f.low, f.high) for f in findings]).T
    finite = np.isfinite(highs - lows)
    ax.hlines(rows[finite], lows[finite], highs[finite])
    ax.plot(mus, rows, "o", markersize=4)
    for row in rows[highs == math.inf]:
        ax.axhline(row, linestyle=":", linewidth=1)
    if len(findings) <= _LABELLED_GROUPS:
        ax.set_yticks(rows, [literal(finding.label) for finding in findings])
    title = f"Estimates and {100 * level:g}% intervals"
    ax.set(xlabel=literal(name), ylim=(len(findings) - 0.5, -0.5), title=title)
    return figure
