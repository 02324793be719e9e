"""Fitting ln s = c₀ + c₁·u + c₂·v to residuals, under Cauchy's distribution with scale s.

That log-likelihood is concave in c, and half the residuals anywhere may be wild.
"""

import math

from ..compiler.interrupts import heed_signals
from ..compiler.jit import Floats, Integers, kernel, loop_kernel
from ..samples.standard import WILD
from ..simd.vector_math import add, at_least, clip, exp, log
from .planes import solve

# The columns of a fit: c, then its log-likelihood, and its score's variance over its curvature.
LOGLIK, DISPERSION, COLUMNS = 3, 4, 5
# A fit ends with a step that promises less than this, or after so many trials.
_LAST_GAIN, _MOST_TRIALS = 0.3, 40
# Each row adds this to its curvature, so that steps stay short where all rows are in the tails,
_DAMPING = 0.02
# and s is held within this many e-folds of 1, so that r²/s² is a float.
_REACH = 100.0


@loop_kernel
def write_features(x: Floats, marks: Floats, out: Floats) -> None:
    """Write z/√(1 + z²), ln(max(|x|, low)/middle) and their sizes to rows 0, 2, 1 and 3 of `out`.

    z = (x − centre)/reach, and `marks` holds the centre, the reach, low and middle.
    """
    centre, inverse, low, middle = marks[0], 1 / marks[1], marks[2], log(marks[3])
    line, line_size, power, power_size = out[0], out[1], out[2], out[3]
    for i in range(x.size):
        z = clip((x[i] - centre) * inverse, -WILD, WILD)
        line[i] = z / math.sqrt(1 + z * z)
        line_size[i] = abs(line[i])
    for i in range(x.size):
        power[i] = log(at_least(abs(x[i]), low)) - middle
        power_size[i] = abs(power[i])


@loop_kernel
def cauchy_sums(
    u: Floats, v: Floats, squares: Floats, counts: Floats, fit: Floats, system: Floats
) -> None:
    """Complete a `fit` from its c. Writes Newton's equations to `system`, (4, 3), for `solve`.

    The log-likelihood is −Σ counts · (ln s + ln(1 + r²/s²)).
    """
    c0, c1, c2 = fit[0], fit[1], fit[2]
    loglik = variance = g0 = g1 = g2 = h00 = h10 = h11 = h20 = h21 = h22 = 0.0
    for i in range(squares.size):
        logarithm = clip(c0 + c1 * u[i] + c2 * v[i], -_REACH, _REACH)
        spread = 1 + squares[i] * exp(-2 * logarithm)
        score = 1 - 2 / spread
        g, h = counts[i] * score, counts[i] * (1 + _DAMPING - score * score)
        loglik = add(loglik, counts[i] * (logarithm + log(spread)))
        variance = add(variance, g * score)
        g0, g1, g2 = add(g0, g), add(g1, g * u[i]), add(g2, g * v[i])
        h00, h10, h20 = add(h00, h), add(h10, h * u[i]), add(h20, h * v[i])
        h11, h21 = add(h11, h * u[i] * u[i]), add(h21, h * u[i] * v[i])
        h22 = add(h22, h * v[i] * v[i])
    system[0, 0], system[1, 0], system[1, 1] = h00, h10, h11
    system[2, 0], system[2, 1], system[2, 2] = h20, h21, h22
    system[3, 0], system[3, 1], system[3, 2] = g0, g1, g2
    fit[LOGLIK], fit[DISPERSION] = -loglik, variance / h00


@kernel
def fit_laws(
    features: Floats, pairs: Integers, squares: Floats, counts: Floats, system: Floats, fits: Floats
) -> None:
    """Write to each row of `fits` the fit whose u and v are that pair of `features`.

    The first starts from its own row, and the others from the first.
    """
    for k in range(len(pairs)):
        u, v, fit = features[pairs[k, 0]], features[pairs[k, 1]], fits[k]
        for j in range(3):
            fit[j] = fits[0, j]
        reached, steps = -math.inf, (0.0, 0.0, 0.0)
        for _ in range(_MOST_TRIALS):
            cauchy_sums(u, v, squares, counts, fit, system)
            if fit[LOGLIK] < reached:  # go half the way back
                steps = 0.5 * steps[0], 0.5 * steps[1], 0.5 * steps[2]
                fit[0], fit[1], fit[2] = fit[0] - steps[0], fit[1] - steps[1], fit[2] - steps[2]
                continue
            reached, (g0, g1, g2) = fit[LOGLIK], (system[3, 0], system[3, 1], system[3, 2])
            solve(system)
            steps = system[3, 0], system[3, 1], system[3, 2]
            fit[0], fit[1], fit[2] = fit[0] + steps[0], fit[1] + steps[1], fit[2] + steps[2]
            gain = 0.5 * (g0 * steps[0] + g1 * steps[1] + g2 * steps[2])
            if gain < _LAST_GAIN:
                fit[LOGLIK] += gain
                break
        heed_signals(squares.size)
