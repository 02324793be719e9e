"""Telling a mean that bends from noise that follows the predictors.

Where the mean bends, some rows lie near the plane only because it crosses the curve there. Taken
for precise, they would make it a tangent. So the misfit, like rounding, is a floor on the noise.
"""

import math

import numpy as np

from hetmean_kernels.posterior.nodes import NORMAL_RADIUS

from . import laws, tuning
from .plane import as_it_is, cauchy_weights
from .scaling import Drivers
from .standard import SAME, Standard
from .start import Start


def misfit(rows: Standard, start: Start) -> float:
    """The usual distance from the mean to a plane, if it surely bends under even noise; or 0."""
    if not rows.continuous.any():
        return 0.0
    places = np.flatnonzero(start.kept)[:: start.problem.y.size // tuning.BEND_ROWS + 1]
    seen, plane = rows.problem.rows(places), start.problem.standard(start.coef)
    residuals, columns = seen.residuals(plane), np.flatnonzero(rows.continuous)
    bends = np.abs(np.vstack([seen.basis[columns], plane @ seen.basis]))
    bends -= bends.sum(axis=1, keepdims=True) / places.size
    signs = np.where(np.abs(residuals) > SAME, np.sign(residuals), 0.0)
    scores = (bends @ signs) ** 2 / ((bends * bends).sum(axis=1) + SAME)
    if scores.max() < tuning.CERTAIN_BEND**2 + 2 * math.log(scores.size):
        return 0.0

    # The curve is the plane and the laws' features of the driver that bends most.
    drivers = Drivers(rows)
    values = drivers.of(seen, plane)
    j = np.append(columns - drivers.columns[0], -1)[scores.argmax()]
    curved = as_it_is(np.vstack([seen.basis, laws.features_of(values[j])]), residuals)
    if places.size < 2 * len(curved.basis):
        return 0.0
    left = residuals
    for _ in range(tuning.CURVE_STEPS):
        change = curved.step(cauchy_weights(curved, left, SAME)[0], left)
        left = left - change @ curved.basis
    curve, ones = as_it_is(seen.basis, residuals - left), np.ones(places.size)
    gap = float(np.median(np.abs(curve.residuals(curve.step(ones, curve.y))))) / NORMAL_RADIUS
    if gap * NORMAL_RADIUS < tuning.SLIGHT_MISFIT * seen.typical(np.abs(residuals)):
        return 0.0
    sizes = np.hypot(left, tuning.ROUGHNESS * gap + SAME)
    if (law := laws.learn(values, drivers.continuous, sizes, ones)) is None:
        return gap
    log_scales = sum(law.part(*each) for each in enumerate(values))
    return 0.0 if np.std(log_scales) > tuning.OWN_LAW else gap
