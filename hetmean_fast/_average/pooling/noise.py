"""The model of a learned noise: which scales are tried, and how finely its shape is resolved."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.prior import MOST_KNOTS

from ..error_bars.bar_prior import RATIOS
from ..error_bars.model import (
    FOR_ESTIMATES,
    FOR_LEARNING,
    SCALES,
    SHAPE_SIGMAS,
    Cells,
    Model,
    Window,
    build,
    quantile,
)

# Scales with less than this share of the mass beyond them are unusual.
_UNUSUAL = 0.02
# The posterior is resolved for all but this many of the smallest ε in a sample.
_TOO_FINE = 0.1
# The knots reach this many doublings beyond all but this share of the ε; the tail does the rest.
_LAST_KNOT, _WILD, _WILD_IN_LEARNING = 2.3, 0.12, 0.01
# An estimate tries the usual scales, if there are no more than the first number, or else the second
# number around the sample's own. Intervals and learning try the third.
_FIXED, _FOLLOWING, _WIDE = 8, 12, 16


def window_of(shape: Floats, masses: Floats, size: float, cells: Cells) -> Window:
    """For samples of about this `size`. Every scale is one of SCALES."""
    low, high = (math.log2(quantile(SCALES, masses.sum(axis=0), p)) for p in (_UNUSUAL, 1 - _UNUSUAL))
    wild = _WILD_IN_LEARNING if cells is FOR_LEARNING else _WILD
    fine, coarse = (math.log2(quantile(SHAPE_SIGMAS, shape, p)) for p in (_TOO_FINE / size, 1 - wild))
    count, usual = round(2 * (high - low)) + 1, (round(low), round(high))
    if cells is FOR_ESTIMATES and count <= _FIXED:
        centre, tried = round(0.5 * (low + high)), _in_fours(count)
        usual, low, high = (centre, centre), low - centre, high - centre
        scales = low + (np.arange(tried) - (tried - count) // 2) / 2
    else:
        tried = _FOLLOWING if cells is FOR_ESTIMATES else _WIDE
        scales = (np.arange(tried) - tried // 2) / 2
        low, high = max(low - usual[0], -0.5) - (count > 2) / 2, 1.5
    knots = min(_in_fours(high + coarse + _LAST_KNOT - (low + fine + 0.5) + 1), MOST_KNOTS)
    return Window(scales, low + fine + 0.5, knots, usual, (1 - fine, 2 + max(coarse, 0)), low + fine)


def model_of(shape: Floats, masses: Floats, window: Window, cells: Cells) -> Model:
    """`masses` has a row for each of RATIOS if bars are reported, or else one."""
    shapes = np.broadcast_to(shape, (len(masses), 1, shape.size))
    return build(shapes, masses[:, None], RATIOS[: len(masses)], window, cells)


def _in_fours(count: float) -> int:
    return 4 * math.ceil(count / 4)
