"""The plain robust fit: the M-estimate of Huber (1973), with a sandwich covariance.

It solves Σ ψ(r_i)·x_i = 0, where ψ clips r to ±1.345·σ, and σ is the normalised median of |r|.
"""

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS

from . import tuning
from .plane import Problem
from .start import Start
from .uncertainty import Estimate, Scores, sandwich

# Huber's constant, for 95% efficiency under normal noise.
_CLIP = 1.345


def most_are_equal(problem: Problem) -> bool:
    """Whether half the responses share one rounded value, so that the median of |r| can be 0."""
    if not (step := problem.rounding_step()):
        return False
    return bool(
        np.mean(np.abs(problem.y - np.sort(problem.y)[problem.y.size // 2]) < step / 2) >= 0.5
    )


def fit(
    start: Start, contrasts: Floats, resolution: float, scales: Floats | None = None
) -> Estimate:
    """The rows' learned `scales` serve only as bandwidths in the covariance."""
    problem, coef = start.problem, start.coef
    residuals, (d, n) = problem.residuals(coef), problem.basis.shape
    steps = tuning.STEPS_IF_EQUAL if most_are_equal(problem) else tuning.UNCLIPPED_STEPS
    least = max(steps * problem.rounding_step(), resolution)
    for _ in range(tuning.MOST_PLANE_STEPS):
        sigma = problem.typical(sizes := np.abs(residuals)) / NORMAL_RADIUS
        clip = max(_CLIP * sigma, least)
        change = problem.step(clip / np.maximum(sizes, clip), residuals)
        residuals = problem.residuals(coef := coef + change)
        if change @ change < tuning.SETTLED * max(sigma, resolution) ** 2:
            break
    psi = np.minimum(sizes := np.abs(residuals), clip)
    variance = psi @ psi / (n - d)
    sigma = max(np.sqrt(variance) if clip == least else sigma, resolution)

    # The slope of ψ is 1 within the clip. Where the noise is large, too few rows lie within it to
    # count, so their density is estimated with a wider kernel (Powell 1991).
    ratios = np.ones(n) if scales is None else scales[start.kept] / sigma
    widths = np.maximum(clip, sigma * ratios)
    squares = (sizes / widths) ** 2
    slopes, bounds = clip / widths / (1 + squares * squares**2), clip / np.maximum(sizes, widths)
    expected = np.minimum(clip**2, variance * ratios**2)
    scores = Scores(psi**2, expected, slopes, bounds, slopes.sum() / bounds.sum())
    return Estimate(
        "Huber's fit" if sizes.max() > clip else "least squares",
        coef,
        *sandwich(problem, scores, contrasts, hc=2),
        precisions=clip / np.maximum(sizes, clip) / sigma**2,
        scales=np.full(start.kept.size, sigma),
    )
