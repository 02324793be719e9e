"""The model of a learned noise: which scales are tried, and how finely its shape is resolved."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.prior import MOST_KNOTS

from ..error_bars.bar_prior import RATIOS
from ..error_bars.model import (
    BRIEF_REACH,
    FOR_ESTIMATES,
    FOR_INTERVALS,
    FOR_LEARNING,
    FULL_REACH,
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
# The scales that are tried allow for all but this share of the samples.
_SELDOM = 2e-3
# A shape is plain if the ε that a sample may seem to have are within so many doublings of its
# middle.
_PLAIN, _PLAIN_REACH = 1.5, (2.0, 1.0)
# An estimate tries just the usual scales, if there are no more than so many.
_FIXED = 8
# Otherwise scales are tried from this many doublings below what a sample seems to have, to one
# above it and this many over half its size: a few values often agree by luck.
_BELOW, _LUCK = 3, 5


def window_of(shape: Floats, masses: Floats, size: float, bars: bool, cells: Cells) -> Window:
    """For samples of about this `size`, whose `bars` may differ. Every scale is one of SCALES."""
    scales, half = masses.sum(axis=0), (size + 1) // 2

    def epsilon(probability: float) -> float:
        return _doublings(SHAPE_SIGMAS, shape, probability)

    low, high = (_doublings(SCALES, scales, p) for p in (_UNUSUAL, 1 - _UNUSUAL))
    fine, middle = epsilon(_TOO_FINE / size), round(epsilon(0.35) + epsilon(0.65)) / 2
    coarse = epsilon(1 - (_WILD_IN_LEARNING if cells is FOR_LEARNING else _WILD))
    # A sample seems as wide as its majority, so wild values in half of it hide its scale.
    ways = math.lgamma(size + 1) - math.lgamma(half + 1) - math.lgamma(size - half + 1)
    hidden = max(epsilon(1 - min(math.exp((math.log(_SELDOM) - ways) / half), 0.5)) - middle, 0)
    leeway = 1 + middle - fine, 2 + hidden

    reach = FULL_REACH if cells is FOR_INTERVALS else BRIEF_REACH
    count, usual = round(2 * (high - low)) + 1, (round(low + middle), round(high + middle))
    if cells is FOR_ESTIMATES and count <= _FIXED:
        centre, tried = round(0.5 * (low + high) + middle), _in_fours(count)
        usual, low, high = (centre, centre), low - centre, high - centre
        scales = low + (np.arange(tried) - (tried - count) // 2) / 2
        if not bars and max(middle - fine, hidden) <= _PLAIN:  # nothing can outweigh the majority
            reach = _PLAIN_REACH
    else:
        above = 1 + _LUCK / (1 if cells is FOR_INTERVALS else max(size // 2, 1))
        below = max(_BELOW, 1 + hidden)
        scales = np.arange(_in_fours(2 * (below + above) + 1)) / 2 - below - middle
        low, high = scales[0] + (_BELOW - 0.5 if count <= 2 else _BELOW - 1), above - 1 - middle
    knots = min(_in_fours(high + coarse + _LAST_KNOT - (low + fine + 0.5) + 1), MOST_KNOTS)
    return Window(scales, low + fine + 0.5, knots, usual, leeway, low + fine, reach)


def model_of(shape: Floats, masses: Floats, window: Window, cells: Cells) -> Model:
    """`masses` has a row for each of RATIOS if bars are reported, or else one."""
    shapes = np.broadcast_to(shape, (len(masses), 1, shape.size))
    return build(shapes, masses[:, None], RATIOS[: len(masses)], window, cells)


def _doublings(values: Floats, weights: Floats, probability: float) -> float:
    return round(2 * math.log2(quantile(values, weights, probability))) / 2


def _in_fours(count: float) -> int:
    return 4 * math.ceil(count / 4)
