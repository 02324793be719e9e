"""Noise models for values with error bars, reported or learned, in the form that the kernels take.

A model is a mixture of components. In each, σ_i = s · ε_i · √((bar_i² + (ratio·typical)²) /
(1 + ratio²)): the ε_i follow a shape, one scale s serves the whole sample, and `typical` is the
sample's median bar. A ratio of 0 believes the pattern of the bars, and infinity ignores it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.tabulated.posterior import BLOCK, Singles, row_distances

# The values of ε, and of s. A sample is tried at the BLOCK scales nearest to its own.
SHAPE_SIGMAS = 2.0 ** (np.arange(-18, 29) / 2)
SCALES = 2.0 ** (np.arange(-128, 128) / 2)
# Scales with less than this share of the mass beyond them are unusual.
_UNUSUAL = 0.02


class Model(NamedTuple):
    log_densities: Singles  # a block for each shape, with a column for each scale
    precisions: Singles  # E[1/σ² | r], laid out alike
    shapes: Integers  # of each component
    ratios: Floats  # of each component
    masses: Singles  # log₂, for each component and each of SCALES
    usual: tuple[float, float]  # the range of s
    finest: float  # a small ε, to which the posterior is resolved
    coarse: float  # a large ε, which is still no outlier


@cache
def shape_kernel() -> Floats:
    """The normal density, but for its constant, for each row, scale in a block, and ε."""
    sigmas = 2.0 ** (np.arange(BLOCK) / 2 - BLOCK / 4)[:, None] * SHAPE_SIGMAS
    out: Floats = np.exp(-0.5 * (row_distances()[:, None, None] / sigmas) ** 2) / sigmas
    return out


def build(weights: Floats, shapes: Integers, ratios: Floats, masses: Floats, share: float) -> Model:
    """A model from the `weights` of each shape on SHAPE_SIGMAS, and each component's `masses`.

    The posterior is resolved for all but this `share` of the smallest ε.
    """
    densities = np.einsum("rhk,sk->srh", shape_kernel(), weights) + 1e-300
    precisions = np.einsum("rhk,sk->srh", shape_kernel(), weights / SHAPE_SIGMAS**2) / densities
    precisions /= 2.0 ** (np.arange(BLOCK) - BLOCK / 2)
    overall = masses.sum(axis=1) @ weights[shapes]
    low, high = (quantile(SCALES, masses.sum(axis=0), p) for p in (_UNUSUAL, 1 - _UNUSUAL))
    return Model(
        np.ascontiguousarray(np.log2(densities), np.float32),
        np.ascontiguousarray(precisions, np.float32),
        np.array(shapes, np.int64),
        np.array(ratios, np.float64),
        np.log2(masses / masses.sum()).astype(np.float32),
        (low, high),
        quantile(SHAPE_SIGMAS, overall, share),
        quantile(SHAPE_SIGMAS, overall, 0.7),
    )


def quantile(values: Floats, weights: Floats, probability: float) -> float:
    return float(values[np.searchsorted(weights.cumsum(), probability * weights.sum())])


def lognormal(values: Floats, centre: float, spread: float) -> Floats:
    """Weights on a geometric grid of `values`."""
    logs = -0.5 * (np.log(values / centre) / spread) ** 2
    weights = np.exp(logs - logs.max())
    out: Floats = weights / weights.sum()
    return out


def even(values: Floats, low: float, high: float, power: float = 0.0) -> Floats:
    """Weights on the `values` from `low` to `high`, in proportion to a power of them."""
    weights = np.where((low <= values) & (values <= high), values**power, 0.0)
    out: Floats = weights / weights.sum()
    return out
