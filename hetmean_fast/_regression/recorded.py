"""How the response was recorded: rounded, or resting on a floor or a code.

Replicates of a few doses make clumps of responses too, so each finding is put to the predictors.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.recording.clumps import tie_false_clumps
from hetmean_kernels.samples.recording.reading import BLUR, rounding_step
from hetmean_kernels.samples.recording.ties import tie_widths

from .._inputs.wrappers import Mask
from . import tuning
from .plane import Problem
from .standard import SAME


class Response:
    """The reading of the responses in the `glance` rows."""

    def __init__(self, y: Floats, glance: slice) -> None:
        self._y, self._rows = y, np.arange(y.size)[glance][np.argsort(y[glance])]
        ordered = y[self._rows]
        ordered[1:][ordered[1:] - ordered[:-1] < SAME] = -math.inf
        self._ordered = np.maximum.accumulate(ordered)
        self._tied = self._ordered.copy()
        tie_false_clumps(self._tied)
        self._widths, self._code = self._read(self._tied)
        self._widest = math.inf  # of the blur of the rows on a floor

    def floor_blurs(self, problem: Problem, least_squares: Floats) -> Floats:
        """Each row's blur, or none. Rows on a floor agree, but say no more than the others."""
        shared = self._tied == self._code
        if shared.all() or not shared.any():
            return np.empty(0)
        first, last = np.flatnonzero(shared)[[0, -1]].tolist()
        low, high = float(self._ordered[first]), float(self._ordered[last])
        if low < high and 2 * shared.sum() > shared.size:  # a tight majority is believed
            return np.empty(0)
        fitted = least_squares @ problem.basis[:, self._rows[shared]]
        if np.ptp(np.quantile(fitted, [0.25, 0.75])) < tuning.HELD_BACK * (high - low):
            return np.empty(0)
        # A group that the plane explains, as one with no variation, is as noisy as the others.
        misses = np.abs(problem.residuals(least_squares)[self._rows])
        self._widest = max(tuning.MISSED * np.median(misses[shared]), np.median(misses[~shared]))
        width = min(np.median(np.abs(self._ordered[~shared] - low)), self._widest)
        return np.where((low <= self._y) & (high + SAME >= self._y), width, 0.0)

    def rounding(self, residuals: Floats, d: int, exact: float) -> tuple[float, Floats]:
        """The step of all the rows, or 0; and if only some are rounded, each row's blur.

        Where a plane of d coefficients explains the clumps only ties count, and none if it is
        `exact`.
        """
        sizes, x, widths = np.abs(residuals[self._rows]), self._tied, self._widths
        if not (step := rounding_step(x, widths)) and not widths.any():
            return 0.0, np.empty(0)
        levels, which, counts = np.unique(x, return_inverse=True, return_counts=True)
        gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
        steps = np.minimum(gaps[:-1], gaps[1:])[which]
        # Tying can cut one dose into pieces, whose gaps are far below the width that they claim.
        steps = np.where(x == self._ordered, steps, np.maximum(steps, BLUR * widths))
        on = sizes < tuning.ON_THE_PLANE * steps
        judged = ((counts[which] > 1) | (levels.size == x.size)) & (on | (x != self._code))
        misses = sizes / np.minimum(steps, np.median(steps[judged]) if judged.any() else 0)
        if self._is_explained(on, misses < tuning.NEAR_STEPS, judged, 0):
            # Whole numbers in x and y can put most of a few rows exactly on a plane by chance.
            on, near = sizes < max(exact, SAME), misses < tuning.NEAR_STEPS_IF_EXACT
            if self._is_explained(on, near, judged | True, d):
                return 0.0, np.empty(0)
            if (x != self._ordered).any() or not widths.any():
                x, step, widths = self._ordered, 0.0, self._read(self._ordered)[0]
                if not widths.all():  # ties that the plane explains are as noisy as the others
                    widths = np.minimum(widths, np.median(sizes[widths == 0]) / BLUR)
        others = widths[x != self._code]
        if step or (others.size and np.mean(others == 0) < tuning.ALONE):
            return max(step, float(np.median(others)) if others.size else 0.0), np.empty(0)
        if np.mean(widths > 0) < tuning.ALONE:
            return 0.0, np.empty(0)
        widths = np.where(x == self._code, np.minimum(widths, self._widest), widths)
        return 0.0, BLUR * widths[
            np.searchsorted(self._ordered, self._y - SAME).clip(max=x.size - 1)
        ]

    def _read(self, x: Floats) -> tuple[Floats, float]:
        """Each value's width, and the code. Beside a majority, ties span the least gap."""
        code = tie_widths(x, widths := np.empty(x.size))
        if 2 * np.count_nonzero(x == code) > x.size and x[0] < x[-1]:
            levels, counts = np.unique(x, return_counts=True)
            widths = np.diff(levels).min() * np.repeat(counts > 1, counts)
        return widths, code

    def _is_explained(self, on: Mask, near: Mask, judged: Mask, free: int) -> bool:
        """One or two values that most rows share are still rounding, unless all rows do.

        So many rows are `free` to be on the plane.
        """
        count, rivals = (on & judged).sum(), (judged & (on | near)).sum()
        most = 2 * count > judged.sum() and count - free >= tuning.EXPLAINED * (rivals - free)
        values, levels = (np.unique(x[on & judged]).size for x in (self._ordered, self._tied))
        return bool(
            most and (on.all() or (values > 2 and (levels > 1 or not math.isnan(self._code))))
        )
