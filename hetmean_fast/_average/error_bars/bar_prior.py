"""What is believed of reported error bars before the values are seen."""

import math
from functools import cache

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.cells import REACH

from ..._runtime.floats import quiet
from .model import (
    FOR_ESTIMATES,
    FOR_INTERVALS,
    FULL_REACH,
    SCALES,
    SHAPE_SIGMAS,
    Model,
    Window,
    build,
    even,
    lognormal,
)

# Extra scatter that all the values share, in units of the median bar, and its prior masses.
RATIOS = np.array([0.0, 0.5, 1.0, 2.0, 4.0, math.inf])
_RATIO_MASSES = np.array([0.58, 0.08, 0.09, 0.1, 0.06, 0.09])
# The bars are right as they stand, or all too small by a factor, or all too large.
_HONEST, _TOO_SMALL, _TOO_LARGE = 0.44, 0.52, 0.04
# Bars are seldom far too large, and a few values often agree by luck: the mass falls as this power.
_RELUCTANCE = 3.0
# Each scale above 1 has this much mass, so that bars in the wrong unit are merely ignored.
_ANY_SCALE = 1e-4
# In every shape this share of the values are blunders, whose σ may be anything larger.
_BLUNDERS = 0.005
# The masses of the shapes: normal, a graded spread of errors, a fifth far worse; and two
# that go only with ignoring the bars: Cauchy's, and a very unequal one.
_SHAPE_MASSES = np.array([0.56, 0.2, 0.24, 0.2, 0.1])


def scale_masses() -> Floats:
    """The prior mass of each of RATIOS and each of SCALES."""
    rows = []
    for ratio in RATIOS[:-1]:
        factors = SCALES / math.hypot(1, ratio)
        row = _HONEST * lognormal(factors, 1, 0.1) + _TOO_SMALL * even(factors, 1.2, 1e3, -1.0)
        rows.append(row + _TOO_LARGE * even(factors, 0, 0.85, _RELUCTANCE))
    unrelated = 0.7 * lognormal(SCALES, 2.5, 1.0) + 0.2 * even(SCALES, 1, 1e3)
    rows.append(unrelated + 0.1 * even(SCALES, 0, 1, _RELUCTANCE))
    anything = _ANY_SCALE * np.minimum(SCALES, 1) ** _RELUCTANCE
    out: Floats = _RATIO_MASSES[:, None] * (np.array(rows) + anything)
    return out


@cache
@quiet
def for_estimates() -> Model:
    """The prior in brief: neighbouring ratios are merged, and only the likely scales are tried."""
    shapes, masses = _hypotheses()
    masses = np.array([masses[0], masses[1:3].sum(0), masses[3:5].sum(0), masses[5]])
    window = Window(np.arange(-4, 4) / 2, -4.5, 12, (0, 1), (1.0, 1.0), -1.0, (REACH, 3.0))
    shapes = shapes[[0, 1, 3, 5]]
    return build(shapes, masses, np.array([0, 0.75, 2.6, math.inf]), window, FOR_ESTIMATES)


@cache
def for_intervals() -> Model:
    window = Window(np.arange(-20, 16) / 4, -5.0, 12, (0, 1), (2.0, 1.0), -1.0, FULL_REACH)
    return build(*_hypotheses(), RATIOS, window, FOR_INTERVALS)


def _hypotheses() -> tuple[Floats, Floats]:
    """For each of RATIOS, three shapes and their masses at each scale."""
    exact = lognormal(SHAPE_SIGMAS, 1, 0.01)
    shapes = np.array(
        [
            exact,
            0.7 * exact + 0.3 * even(SHAPE_SIGMAS, 1.2, 10, -1.5),
            0.8 * exact + 0.2 * even(SHAPE_SIGMAS, 2.5, 40, -0.3),
            np.exp(-0.5 / SHAPE_SIGMAS**2) / SHAPE_SIGMAS,
            lognormal(SHAPE_SIGMAS, 1, 1.8),
        ]
    )
    shapes /= shapes.sum(axis=1, keepdims=True)
    shapes = (1 - _BLUNDERS) * shapes + _BLUNDERS * even(SHAPE_SIGMAS, 2, math.inf, -0.2)
    which = np.array([[0, 1, 2]] * (RATIOS.size - 1) + [[0, 3, 4]])
    weights = _SHAPE_MASSES[which]
    weights[-1] = 0.7, 0.45, 0.15
    return shapes[which], weights[..., None] * scale_masses()[:, None]
