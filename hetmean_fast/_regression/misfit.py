"""Telling a mean that bends from noise that follows the predictors.

Where the mean bends, some rows lie near the plane only because it crosses the curve there. Taken
for precise, they would make it a tangent. So the misfit, like rounding, is a floor on the noise.
"""

import math

import numpy as np

from . import laws
from .plane import QUARTILE, as_it_is, cauchy_weights
from .scaling import Drivers
from .standard import SAME, Standard
from .start import Start

# It is judged from about so many rows, so that ever more rows do not find ever slighter bends.
_GLANCE = 2000
# The residuals' signs show a bend beyond this many standard deviations, for one driver.
_CERTAIN = 3.2
# A driver's distance from its centre counts up to this many spreads.
_REACH = 3.0
# The curve is fitted in so many steps, and to within about this share of the misfit.
_STEPS, _ROUGHNESS = 6, 0.25
# A misfit below this share of the usual residual may be the plane's own error, and is harmless.
_SLIGHT = 0.25
# The noise about the curve has a law of its own if ln s has this standard deviation.
_OWN_LAW = 0.3


def misfit(rows: Standard, start: Start) -> float:
    """The usual distance from the mean to a plane, if it surely bends under even noise; or 0."""
    if not rows.continuous.any():
        return 0.0
    places = np.flatnonzero(start.kept)[:: start.problem.y.size // _GLANCE + 1]
    seen, plane = rows.problem.rows(places), start.problem.standard(start.coef)
    residuals, columns = seen.residuals(plane), np.flatnonzero(rows.continuous)
    bends = np.minimum(np.abs(np.vstack([seen.basis[columns], plane @ seen.basis])), _REACH)
    bends -= bends.sum(axis=1, keepdims=True) / places.size
    signs = np.where(np.abs(residuals) > SAME, np.sign(residuals), 0.0)
    scores = (bends @ signs) ** 2 / ((bends * bends).sum(axis=1) + SAME)
    if scores.max() < _CERTAIN**2 + 2 * math.log(scores.size):
        return 0.0

    # The curve is the plane and the laws' features of the driver that bends most.
    drivers = Drivers(rows)
    values, j = (
        drivers.of(seen, plane),
        np.append(columns - drivers.columns[0], -1)[scores.argmax()],
    )
    curved, left = (
        as_it_is(np.vstack([seen.basis, laws.features_of(values[j])]), residuals),
        residuals,
    )
    if places.size < 2 * len(curved.basis):
        return 0.0
    for _ in range(_STEPS):
        change = curved.step(cauchy_weights(curved, left, SAME)[0], left)
        left = left - change @ curved.basis
    curve, ones = as_it_is(seen.basis, residuals - left), np.ones(places.size)
    gap = float(np.median(np.abs(curve.residuals(curve.step(ones, curve.y))))) / QUARTILE
    if gap * QUARTILE < _SLIGHT * seen.typical(np.abs(residuals)):
        return 0.0
    law = laws.learn(values, drivers.continuous, np.hypot(left, _ROUGHNESS * gap + SAME), ones)
    own = law is not None and np.std(sum(law.part(*each) for each in enumerate(values))) > _OWN_LAW
    return 0.0 if own else gap
