"""τ, the scatter of the true values beyond their error bars, and where a new one would lie.

It is Paule and Mandel's: the τ at which Q(τ) = Σ (x − mean)² / (bar² + τ²) is its degrees of
freedom. Blunders are left out, though few values can tell only a gross one; so are values with no
bar.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS
from hetmean_kernels.samples.teams import BAR_RANGE

from .. import tuning
from ..batch import Batch

_MOST_STEPS, _SETTLED, _HALVINGS = 50, 1e-6, 30
_SCORES, _SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class Scatter(NamedTuple):
    """For each sample. Near τ², 1/Q is linear, and would reach 0 at τ² − `total`."""

    units: Floats  # of τ
    squares: Floats  # τ²; NaN if fewer than two values have bars
    totals: Floats
    q: Floats
    freedoms: Integers
    blunders: Integers  # that were left out

    def taus(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            out: Floats = self.units * np.sqrt(self.squares)
        return out

    def reach(self, errors: Floats, tail: float) -> Floats:
        """How far a new true value lies from an estimate with these `errors`, but for `tail`.

        The doubt about τ is its confidence distribution: Q at the true τ has the χ² distribution.
        """
        distinct, which = np.unique(np.maximum(self.freedoms, 1), return_inverse=True)
        targets = chdtri(distinct[:, None], ndtr(_SCORES))[which]
        with np.errstate(all="ignore"):
            squares = self.squares[:, None] + self.totals[:, None] * (self.q[:, None] / targets - 1)
            sigmas = np.hypot(np.sqrt(squares.clip(0)), (errors / self.units)[:, None])
            low, high = -ndtri(tail) * sigmas.min(axis=1), -ndtri(tail) * sigmas.max(axis=1)
            for _ in range(_HALVINGS):
                middle = np.sqrt(low) * np.sqrt(high)
                beyond = np.einsum("ik,k->i", ndtr(-middle[:, None] / sigmas), _SCORE_WEIGHTS)
                short = beyond > tail * _SCORE_WEIGHTS.sum()
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return np.where(self.freedoms > 0, self.units * high, np.inf)


def without_blunders(count: int) -> str:
    """Words to follow τ, since I² leaves nothing out."""
    return f" (without {count} blunder{'s' * int(count > 1)})" if count else ""


def scatter(batch: Batch, mus: Floats, errors: Floats) -> Scatter:
    """Of a batch with bars, given each sample's estimate and its standard error."""
    assert batch.bars is not None
    batch = batch.where(~np.isnan(batch.bars) & ~np.isnan(batch.values))
    owners, sizes = batch.owners(), batch.lengths()
    with np.errstate(all="ignore"):
        residuals = batch.values - mus[owners]
        units = np.maximum(batch.medians(batch.bars), batch.medians(np.abs(residuals)))
        z = (residuals / units[owners]).clip(-BAR_RANGE, BAR_RANGE)
        variances = (batch.bars / units[owners]).clip(1 / BAR_RANGE, BAR_RANGE) ** 2
        distinct, which = np.unique(np.maximum(sizes - 1, 1), return_inverse=True)
        limits = stdtrit(distinct, tuning.BLUNDER_CHANCE)[which] ** 2
        squares = batch.medians((z / NORMAL_RADIUS) ** 2 - variances).clip(0)
        for _ in range(tuning.JUDGEMENTS):
            doubts = np.nan_to_num(squares) + (errors / units) ** 2
            kept = z * z <= limits[owners] * (variances + doubts[owners])
            found = _paule_mandel(batch._replace(values=z, bars=variances).where(kept))
            squares = found[0]
    return Scatter(units, *found, batch.totals(~kept))


def _paule_mandel(batch: Batch) -> tuple[Floats, Floats, Floats, Integers]:
    """Newton's method on 1/Q, which is concave. The batch has variances for its bars."""
    owners, freedoms = batch.owners(), batch.lengths() - 1
    squares = np.where(freedoms > 0, 0.0, np.nan)
    for _ in range(_MOST_STEPS):
        weights = 1 / (batch.bars + squares[owners])
        residuals = (
            batch.values - (batch.totals(weights * batch.values) / batch.totals(weights))[owners]
        )
        q = batch.totals(weights * residuals**2)
        totals = np.where(q > 0, q / batch.totals((weights * residuals) ** 2), 0.0)
        steps = np.maximum(totals * (q / freedoms - 1), -squares)
        if not (steps > _SETTLED * totals).any():
            break
        squares = squares + steps
    return squares, totals, q, freedoms
