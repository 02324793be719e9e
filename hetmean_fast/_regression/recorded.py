"""How the response was recorded: rounded, or resting on a floor or a code.

Replicates of a few doses make clumps of responses too, so each finding is put to the predictors.
"""

import math

import numpy as np

from hetmean_kernels.jit import Floats
from hetmean_kernels.recording.clumps import tie_false_clumps
from hetmean_kernels.recording.lattice import doubt
from hetmean_kernels.recording.reading import rounding_step, work_for
from hetmean_kernels.recording.runs import gaps_beside
from hetmean_kernels.recording.ties import tie_widths

from .plane import Problem

# The predictors made the steps if this share of the rows lie within this share of one of the plane.
_EXPLAINED_ROWS, _EXPLAINED_WITHIN = 0.7, 0.25
# A clump is a floor if the predictors would have spread its rows this many times as wide.
_HELD_BACK = 5.0


class Response:
    """The reading of the responses in the `glance` rows."""

    def __init__(self, y: Floats, glance: slice) -> None:
        self._rows = np.arange(y.size)[glance][np.argsort(y[glance])]
        self._ordered, self._work = y[self._rows], work_for(self._rows.size)
        self._tied = self._ordered.copy()
        tie_false_clumps(self._tied, math.inf, self._work)  # a plane can lie at any level

    def blurs(self, problem: Problem, least_squares: Floats) -> Floats:
        """Each row's blur, or none. Rows on a floor agree, but say no more than the others."""
        shared = self._tied == tie_widths(self._tied, self._work)
        if shared.all() or not shared.any():
            return np.empty(0)
        first, last = np.flatnonzero(shared)[[0, -1]].tolist()
        low, high, n = float(self._ordered[first]), float(self._ordered[last]), shared.size
        gap = float(gaps_beside(self._ordered, first, last + 1)[0])
        score = (last - first) * math.log1p(gap / (high - low)) if low < high else math.inf
        if score < doubt(n) or (low < high and 2 * shared.sum() > n):
            return np.empty(0)  # a chance clump is harmless, and a majority is believed
        fitted = least_squares @ problem.basis[:, self._rows[shared]]
        if np.ptp(np.quantile(fitted, [0.25, 0.75])) < _HELD_BACK * (high - low):
            return np.empty(0)
        width = np.median(np.abs(self._ordered[~shared] - low))
        return np.where((low <= problem.y) & (problem.y <= high), width, 0.0)

    def step(self, residuals: Floats) -> float:
        """The step of rounding, or 0. If the plane explains the clumps, only exact ties count."""
        for x in (self._tied, self._ordered):
            others = x != tie_widths(x, self._work)
            step = float(np.median(self._work[: x.size][others])) if others.any() else 0.0
            step = max(step, rounding_step(x, self._work)) if x is self._tied else step
            if step > 0 and not self._is_explained(x, residuals[self._rows], step):
                return step
        return 0.0

    def _is_explained(self, x: Floats, residuals: Floats, step: float) -> bool:
        """One or two values that most rows share are still rounding, unless all rows do."""
        levels, which = np.unique(x, return_inverse=True)
        gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
        reach = np.maximum(np.minimum(gaps[:-1], gaps[1:])[which], step)
        near = np.abs(residuals) < _EXPLAINED_WITHIN * reach
        several = near.all() or np.unique(self._ordered[near]).size > 2
        return bool(near.mean() >= _EXPLAINED_ROWS and several)
