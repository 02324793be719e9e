"""The model of a learned noise: which scales are tried, and how finely its shape is resolved."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS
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
_SELDOM = 2e-4
# If the finest ε is within so many doublings of the middle one, nothing can outweigh the majority.
_PLAIN, _PLAIN_REACH = 1.5, (1.2, 3.0)
# The ε within so many doublings of the middle still pull, so the knots miss only this share of
# them.
_MODERATE, _FEW_MODERATE = 3, 0.03
# An estimate tries just the usual scales, if there are no more than so many.
_FIXED = 8
# Otherwise scales are tried from this many doublings below what a sample seems to have, to one
# above it and this many over half its size: a few values often agree by luck.
_BELOW, _LUCK = 3, 5


class _Summary(NamedTuple):
    """A learned noise, in doublings."""

    low: float  # of the usual scales
    high: float
    fine: float  # ε
    middle: float
    coarse: float
    hidden: float  # how much wider than its scale a sample may seem, if half its values are wild


def for_estimates(shape: Floats, masses: Floats, size: float, bars: bool) -> Model:
    """For samples of about this `size`, whose `bars` may differ.

    If few scales are usual, just those are tried, unless a sample seems wider than they allow.
    """
    general = model_of(shape, masses, window_of(shape, masses, size, FOR_ESTIMATES), FOR_ESTIMATES)
    low, high, fine, middle, coarse, _ = _summary(shape, masses, size, _WILD)
    if (count := round(2 * (high - low)) + 1) > _FIXED:
        return general
    centre, tried = round(0.5 * (low + high) + middle), _in_fours(count)
    lowest, highest = low - centre + fine, high - centre + coarse
    if plain := not bars and middle - fine <= _PLAIN:  # then the information is that of the usual σ
        usual = _doublings(SCALES, masses.sum(axis=0), 0.5) - centre
        lowest, highest = max(lowest, usual + middle - 0.5), usual + coarse
    window = Window(
        low - centre + (np.arange(tried) - (tried - count) // 2) / 2,
        *_knots(lowest, highest),
        (centre, centre),
        (1 + middle - fine, _FIXED),
        lowest,
        _PLAIN_REACH if plain else BRIEF_REACH,
    )
    limit = NORMAL_RADIUS * 2 ** (high + middle + 1)
    return model_of(shape, masses, window, FOR_ESTIMATES)._replace(beyond=(limit, general))


def window_of(shape: Floats, masses: Floats, size: float, cells: Cells) -> Window:
    """The scales around the one that each sample seems to have. Every scale is one of SCALES."""
    wild = _WILD_IN_LEARNING if cells is FOR_LEARNING else _WILD
    low, high, fine, middle, coarse, hidden = _summary(shape, masses, size, wild)
    below = max(_BELOW, 1 + hidden)
    above = 1 + _LUCK / (1 if cells is FOR_INTERVALS else max(size // 2, 1))
    scales = np.arange(_in_fours(2 * (below + above) + 1)) / 2 - below - middle
    lowest = scales[0] + _BELOW - (0.5 if high - low < 1 else 1) + fine
    return Window(
        scales,
        *_knots(lowest, above - middle + coarse),
        (round(low + middle), round(high + middle)),
        (1 + middle - fine, 2),
        lowest,
        FULL_REACH if cells is FOR_INTERVALS else BRIEF_REACH,
    )


def model_of(shape: Floats, masses: Floats, window: Window, cells: Cells) -> Model:
    """`masses` has a row for each of RATIOS if bars are reported, or else one."""
    shapes = np.broadcast_to(shape, (len(masses), 1, shape.size))
    return build(shapes, masses[:, None], RATIOS[: len(masses)], window, cells)


def _summary(shape: Floats, masses: Floats, size: float, wild: float) -> _Summary:
    def epsilon(probability: float) -> float:
        return _doublings(SHAPE_SIGMAS, shape, probability)

    low, high = (_doublings(SCALES, masses.sum(axis=0), p) for p in (_UNUSUAL, 1 - _UNUSUAL))
    middle, half = round(epsilon(0.35) + epsilon(0.65)) / 2, (size + 1) // 2
    ways = math.lgamma(size + 1) - math.lgamma(half + 1) - math.lgamma(size - half + 1)
    hidden = epsilon(1 - min(math.exp((math.log(_SELDOM) - ways) / half), 0.5)) - middle
    moderate = shape * (np.log2(SHAPE_SIGMAS) <= middle + _MODERATE)
    coarse = max(epsilon(1 - wild), _doublings(SHAPE_SIGMAS, moderate, 1 - _FEW_MODERATE))
    return _Summary(low, high, epsilon(_TOO_FINE / size), middle, coarse, max(hidden, 0))


def _knots(lowest: float, highest: float) -> tuple[float, int]:
    """The first knot and their number, for σ between so many doublings."""
    return lowest + 0.5, min(_in_fours(highest + _LAST_KNOT - lowest + 0.5), MOST_KNOTS)


def _doublings(values: Floats, weights: Floats, probability: float) -> float:
    return round(2 * math.log2(quantile(values, weights, probability))) / 2


def _in_fours(count: float) -> int:
    return 4 * math.ceil(count / 4)
