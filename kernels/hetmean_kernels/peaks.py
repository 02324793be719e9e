"""The local maxima of D_G over a continuous range of σ.

Here D(σ) = Σ_i loads_i · k(i, σ), with k as in `density` and loads_i = share_i / f_i.
"""

import math

from .density import log_normal
from .jit import Floats, inlined, kernel
from .vector_math import add, clip, exp

# Grid points for each factor √2 in σ. Three make cubic interpolation of D good to about 1e-6.
_PHASES = 3
_LOG_STEP = math.log(2) / 2 / _PHASES
# Each squaring doubles the rounding error, so exp is called afresh after this many.
_SQUARINGS = 12
# A smaller term counts for nothing, and would soon be a slow subnormal number.
_NEGLIGIBLE = 1e-150
# Caps (r/σ)² where the term is zero anyway, to avoid 0 · inf.
_LARGEST_SQUARE = 1e100
# Interpolated heights are trusted to this accuracy; a finer request is met by Newton's method.
_INTERPOLATION_ERROR = 2e-5
# Newton's method starts close to the peak and needs one or two steps.
_MAX_REFINEMENTS = 8


@inlined
def grid_size(low: float, high: float) -> int:
    """The number of points that `scan` needs for [low, high]."""
    return int((math.log(high) - math.log(low)) / _LOG_STEP) + 2


@kernel
def scan(
    residuals: Floats, baseline: Floats, loads: Floats, high: float, scratch: Floats, out: Floats
) -> None:
    """Write ln σ, D and dD/d(ln σ) to the rows of `out`, on a geometric grid down from `high`.

    Dividing σ by √2 squares exp(−r²/2σ²), so most grid points cost no exp at all.
    `scratch` has shape (3, points).
    """
    term, factor, square = scratch[0], scratch[1], scratch[2]
    size = out.shape[1]
    for block in range(0, size, _PHASES * _SQUARINGS):
        end = block + _PHASES * _SQUARINGS
        end = end if end < size else size
        for first in range(block, block + _PHASES if block + _PHASES < end else end):
            log_sigma = math.log(high) - first * _LOG_STEP
            inverse = math.exp(-log_sigma)
            for i in range(residuals.size):
                z = residuals[i] * inverse
                square[i] = clip(z * z, 0.0, _LARGEST_SQUARE)
                factor[i] = exp(-0.5 * z * z)
                term[i] = loads[i] * exp(-log_sigma - 0.5 * z * z - baseline[i])
            shrink = 1.0  # the variance at `first`, divided by the variance here
            for g in range(first, end, _PHASES):
                total = moment = 0.0
                for i in range(residuals.size):
                    q = factor[i] if factor[i] > _NEGLIGIBLE else 0.0
                    t = term[i] if term[i] > _NEGLIGIBLE else 0.0
                    total = add(total, t)
                    moment = add(moment, t * square[i])
                    term[i], factor[i] = t * q, q * q
                out[0, g] = math.log(high) - g * _LOG_STEP
                out[1, g] = math.sqrt(shrink) * total
                out[2, g] = math.sqrt(shrink) * (shrink * moment - total)
                shrink *= 2.0


@kernel
def find_peaks(
    residuals: Floats,
    baseline: Floats,
    loads: Floats,
    bounds: tuple[float, float],
    accuracy: float,
    grid: Floats,
    out: Floats,
) -> tuple[int, float]:
    """Write to `out`, ascending, each σ in `bounds` where D has a local maximum above 1.

    `grid` comes from `scan`, with `grid_size` columns, and its last column is moved to the lower
    bound; `out` has the same length. Returns the count, and max D to within `accuracy`.
    """
    low, high = bounds
    last = grid.shape[1] - 1
    grid[0, last] = math.log(low)
    grid[1, last], grid[2, last], _ = _derivatives(residuals, baseline, loads, low)
    count, highest = 0, grid[1, last] if grid[1, last] > grid[1, 0] else grid[1, 0]
    if grid[2, last] <= 0 and grid[1, last] > 1:
        out[0], count = low, 1
    for g in range(last, 0, -1):
        left, right = grid[0, g], grid[0, g - 1]
        place, height = _cubic_peak(
            grid[1, g], grid[2, g] * (right - left), grid[1, g - 1], grid[2, g - 1] * (right - left)
        )
        if height > 1 - _INTERPOLATION_ERROR:
            log_sigma = left + place * (right - left)
            for _ in range(_MAX_REFINEMENTS if accuracy < _INTERPOLATION_ERROR else 0):
                height, first, second = _derivatives(
                    residuals, baseline, loads, math.exp(log_sigma)
                )
                if not second < 0:
                    break
                move = clip(log_sigma - first / second, left, right) - log_sigma
                rise = move * (first + 0.5 * move * second)
                log_sigma, height = log_sigma + move, height + rise
                if rise < accuracy:
                    break
            highest = height if height > highest else highest
            if height > 1:
                out[count] = clip(math.exp(log_sigma), low, high)
                count += 1
    if grid[2, 0] > 0 and grid[1, 0] > 1 and count < out.size:
        out[count] = high
        count += 1
    return count, highest


@inlined
def _cubic_peak(y0: float, d0: float, y1: float, d1: float) -> tuple[float, float]:
    """The place in (0, 1] and height of the maximum of a cubic with these values and slopes.

    The height is zero where there is no such maximum.
    """
    b, c = 3 * (y1 - y0) - 2 * d0 - d1, 2 * (y0 - y1) + d0 + d1
    discriminant = b * b - 3 * c * d0
    if not discriminant > 0:
        return 0.0, 0.0
    root = math.sqrt(discriminant)
    t = d0 / (root - b) if b < 0 else -(b + root) / (3 * c)
    if d0 > 0 >= d1:  # certainly inside, whatever rounding says
        t = clip(t, 0.0, 1.0)
    elif not 0 < t < 1:
        return 0.0, 0.0
    return t, y0 + t * (d0 + t * (b + t * c))


@kernel
def _derivatives(
    residuals: Floats, baseline: Floats, loads: Floats, sigma: float
) -> tuple[float, float, float]:
    """D at σ, and its first two derivatives in ln σ."""
    inverse, log_scale = 1.0 / sigma, -math.log(sigma)
    total = second = fourth = 0.0
    for i in range(residuals.size):
        z = residuals[i] * inverse
        square = clip(z * z, 0.0, _LARGEST_SQUARE)
        term = loads[i] * exp(log_normal(residuals[i], inverse, log_scale) - baseline[i])
        total = add(total, term)
        second = add(second, term * square)
        fourth = add(fourth, term * square * square)
    return total, second - total, fourth - 4 * second + total
