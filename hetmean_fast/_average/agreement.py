"""How well reported error bars agree with the scatter, in the terms of a weighted mean."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from . import tuning
from .batch import Batch


class Agreement(NamedTuple):
    """The classical check of the bars: floats for one sample, and arrays for groups.

    Attributes
    ----------
    weighted_mean, weighted_error
        The mean weighted by 1/error², and its standard error if the bars are right.
    chi2, dof
        χ² about the weighted mean, and its degrees of freedom.
    birge_ratio
        √(χ²/dof): about 1 if the bars account for the scatter, and larger if they are too small.
    p_value
        The chance of a χ² so large if the bars are right.
    """

    weighted_mean: Any
    weighted_error: Any
    chi2: Any
    dof: Any
    birge_ratio: Any
    p_value: Any

    @property
    def i_squared(self) -> Any:
        """Higgins and Thompson's I², from 0 to 1: the share of the variance that the bars miss."""
        with np.errstate(all="ignore"):
            share = np.maximum(1 - np.asarray(self.birge_ratio) ** -2.0, 0)
        return share if share.ndim else float(share)


def agreement(batch: Batch) -> Agreement:
    """From the values that have a reported bar."""
    from scipy.special import chdtrc

    assert batch.bars is not None
    batch = batch.where(~np.isnan(batch.bars) & ~np.isnan(batch.values))
    assert batch.bars is not None
    lengths, least = (
        batch.lengths(),
        batch.ranked(batch.ordered(batch.bars), np.zeros(batch.count, np.int64)),
    )
    with np.errstate(all="ignore"):
        weights = (np.repeat(least, lengths) / batch.bars) ** 2
        whole, centres = batch.totals(weights), batch.medians()
        means = (
            centres + batch.totals(weights * (batch.values - np.repeat(centres, lengths))) / whole
        )
        chi2 = batch.totals(((batch.values - np.repeat(means, lengths)) / batch.bars) ** 2)
        dof = np.maximum(lengths - 1, 0)
        known = np.where(dof > 0, dof, np.nan)
        return Agreement(
            means, least / np.sqrt(whole), chi2, dof, np.sqrt(chi2 / known), chdtrc(known, chi2)
        )


def shares(batch: Batch, precisions: Floats) -> Floats:
    """Each value's precision over its sample's total. Those that are exact share it all."""
    top, owners, used = np.zeros(batch.count), batch.owners(), ~np.isnan(batch.values)
    np.fmax.at(top, owners, precisions)
    top = top[owners]
    with np.errstate(invalid="ignore"):
        weights = np.where((precisions < top) & (top > 0), precisions / top, 1.0) * used
        return np.where(used, weights / batch.totals(weights)[owners], 0.0)


def discounted(batch: Batch, mus: Floats, precisions: Floats) -> NDArray[np.bool_]:
    """Which values have a σ far above their bar, or above the others' if they have none.

    None that counts for more than the average is among them. A shared scatter costs the most
    precise values most, through no fault of theirs.
    """
    lengths = batch.lengths()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factors = sigmas = precisions**-0.5
        astray = np.zeros(sigmas.size, bool)
        if batch.bars is not None:
            usual = np.repeat(np.nan_to_num(batch.medians(batch.bars), nan=1.0), lengths)
            factors = sigmas / np.where(np.isnan(batch.bars), usual, batch.bars)
            far = np.abs(batch.values - np.repeat(mus, lengths)) > tuning.ASTRAY * sigmas
            astray = far & (sigmas > tuning.DISCOUNT * batch.bars)
        doubted = astray | (factors > tuning.DISCOUNT * np.repeat(batch.medians(factors), lengths))
    return np.asarray(doubted & (shares(batch, precisions) * np.repeat(batch.sizes(), lengths) < 1))
