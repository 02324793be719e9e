"""The local maxima of D_G over a continuous range of σ.

With k as in `density`, z_i = r_i/σ, and the `ratios` a_i = share_i / f_i that
`weights.inverse_densities` writes, D_G and its derivatives in ln σ are

    D   = Σ_i a_i k(i, σ)
    D'  = Σ_i a_i k(i, σ) (z_i² − 1)
    D'' = Σ_i a_i k(i, σ) (z_i⁴ − 4z_i² + 1)

1. Evaluate D and D' on a geometric grid (`scan`).
2. In each cell of the grid, find the maximum of the cubic Hermite interpolant (`cubic_peak`).
3. Where that may exceed 1 and the interpolation is not accurate enough, refine it by Newton's
   method on D itself (`find_peaks`).

This is our own replacement for the paper's search of an evenly spaced grid.
"""

import math

from .compiler.instructions import check_signals
from .compiler.jit import Floats, inlined, kernel
from .density import log_normal
from .simd.lanes import DOUBLES, highest, load, splat, store, total
from .simd.vector_math import (
    MANTISSA_BITS,
    at_least,
    at_most,
    clip,
    exp,
    fma,
    index_below,
    log,
    to_bits,
)

# The grid has one or more points ("phases") for each factor √2 in σ.
LOG_STRIDE = math.log(2) / 2
# One phase, and two, interpolate D to about these accuracies near an optimum.
_ONE_PHASE, _TWO_PHASES = 5e-5, 3e-7
# Each squaring doubles the rounding error, so exp is called afresh after this many.
_SQUARINGS = 18
SCAN_SCRATCH = 2 * _SQUARINGS * DOUBLES
# The row of a table that follows the grid's three.
PEAKS = 3
# A point this near a bound, in ln σ, is on it but for rounding.
_ON_GRID = 1e-11
# The bits of 2⁸. A point is dropped once z² passes half of that, and its term has fallen by e⁻⁶⁴.
_NEGLIGIBLE_BITS = (1023 + 8) << MANTISSA_BITS
# Terms are held above this by adding it, since subnormal numbers are slow.
_SMALLEST_TERM = 1e-150
# Caps (r/σ)² where the term is zero anyway, to avoid 0 · inf.
_LARGEST_SQUARE = 1e100
# A cubic's error is 1/64 of the change in its leading coefficient from cell to cell; allow twice.
_ERROR_PER_CHANGE = 1 / 32
# A cell cannot reach 1 if both D and the tangent from its left end are below this at its right end.
_FAR_BELOW = 0.9
# Up to this times `accuracy`, an error is cheaper to add to max D (at most 2·`accuracy`) than to
# refine away.
_ALLOWED_ERROR = 3.0
# Newton's method starts close to the peak and needs one or two steps.
_MAX_REFINEMENTS = 8


@inlined
def grid_size(low: float, high: float, phases: int) -> int:
    """The number of points that `scan` needs for [low, high]."""
    steps = (log(high) - log(low)) / LOG_STRIDE * phases - _ON_GRID
    return index_below(steps, 1 << 30) + 2


@inlined
def aligned_top(low: float, high: float, phases: int) -> float:
    """The next σ from `high` upwards whose grid ends exactly at `low`, which saves a pass."""
    cells = grid_size(low, high, phases) - 1
    return float(exp(log(low) + cells * LOG_STRIDE / phases))


@inlined
def usual_phases(accuracy: float) -> int:
    """Enough for `find_peaks`, which refines what the grid leaves in doubt."""
    return 1 if accuracy > _ONE_PHASE else 2 if accuracy > _TWO_PHASES else 3


@inlined
def grid_shape(bounds: tuple[float, float], accuracy: float) -> tuple[int, int]:
    """The shape of the table that `gradient_peaks` needs."""
    size = grid_size(bounds[0], bounds[1], usual_phases(accuracy))
    return PEAKS + 2 + SCAN_SCRATCH // size, size


@kernel
def gradient_peaks(
    residuals: Floats,
    baseline: Floats,
    ratios: Floats,
    bounds: tuple[float, float],
    accuracy: float,
    excess_tol: float,
    table: Floats,
) -> tuple[int, float]:
    """Write to table[PEAKS] each σ in `bounds` where D has a peak above 1.

    Returns their number, and max D.
    """
    grid, out = table[:PEAKS], table[PEAKS]
    scan(residuals, baseline, ratios, bounds[1], usual_phases(accuracy), table[PEAKS + 1 :], grid)
    return find_peaks(residuals, baseline, ratios, bounds, accuracy, excess_tol, grid, out)


@kernel
def scan(
    residuals: Floats,
    baseline: Floats,
    ratios: Floats,
    high: float,
    phases: int,
    sums: Floats,
    out: Floats,
) -> None:
    """Write ln σ, D and dD/d(ln σ) to the rows of `out`, on a geometric grid down from `high`.

    Dividing σ by √2 squares exp(−r²/2σ²), so most grid points cost no exp at all.
    The points are padded, and `sums` is scratch of any shape and at least SCAN_SCRATCH values.
    """
    size, top = out.shape[1], log(high)
    first = 0
    while first < size:
        steps = (size - first + phases - 1) // phases
        steps = steps if steps < _SQUARINGS else _SQUARINGS
        log_sigma = top - first * LOG_STRIDE / phases
        inverse = exp(-log_sigma) if first else 1 / high
        for at in range(0, 2 * DOUBLES * steps, DOUBLES):
            store(sums, at, splat(sums, 0.0))
        for i in range(0, residuals.size, DOUBLES):
            z = load(residuals, i) * inverse
            term = load(ratios, i) * exp(-0.5 * z * z - log_sigma - load(baseline, i))
            square, factor = at_most(z * z, _LARGEST_SQUARE), exp(-0.5 * z * z)
            # Each step doubles z², so its binary exponent gives the steps until it is negligible.
            needed = (
                _NEGLIGIBLE_BITS - to_bits(-highest(-1.0 * square) + _SMALLEST_TERM)
            ) >> MANTISSA_BITS
            needed = 1 if needed < 1 else needed if needed < steps else steps
            for at in range(0, 2 * DOUBLES * needed, 2 * DOUBLES):
                store(sums, at, load(sums, at) + term)
                store(sums, at + DOUBLES, fma(term, square, load(sums, at + DOUBLES)))
                term = fma(term, factor, _SMALLEST_TERM)
                factor = fma(factor, factor, _SMALLEST_TERM)
        shrink = 1.0  # σ at `first`, divided by σ here
        for step in range(steps):
            g, value = first + step * phases, total(load(sums, 2 * DOUBLES * step))
            moment = total(load(sums, (2 * step + 1) * DOUBLES))
            out[0, g] = log_sigma - step * LOG_STRIDE
            out[1, g], out[2, g] = shrink * value, shrink * (shrink * shrink * moment - value)
            shrink *= math.sqrt(2.0)
        first += 1 if (first + 1) % phases else 1 + phases * (_SQUARINGS - 1)
        check_signals(residuals.size)


@kernel
def find_peaks(
    residuals: Floats,
    baseline: Floats,
    ratios: Floats,
    bounds: tuple[float, float],
    accuracy: float,
    excess_tol: float,
    grid: Floats,
    out: Floats,
) -> tuple[int, float]:
    """Write to `out`, ascending, each σ in `bounds` where D has a local maximum above 1.

    `grid` comes from `scan`, and its last column is moved to the lower bound; `out` has the same
    length. Returns the count, and max D to within `accuracy` or `excess_tol`·(max D − 1).
    """
    low, high = bounds
    last = grid.shape[1] - 1
    if grid[0, last] < log(low) - _ON_GRID:
        grid[0, last] = log(low)
        grid[1, last], grid[2, last], _ = _derivatives(residuals, baseline, ratios, low)
    count, maximum = 0, at_least(grid[1, 0], grid[1, last])
    if grid[2, last] <= 0 and grid[1, last] > 1:
        out[0], count = low, 1
    for g in range(last, 0, -1):
        left, right = grid[0, g], grid[0, g - 1]
        y0, d0 = grid[1, g], grid[2, g] * (right - left)
        y1, d1 = grid[1, g - 1], grid[2, g - 1] * (right - left)
        # The cubic's slope goes from + to − only if its Bernstein coefficients do.
        middle = 3 * (y1 - y0) - d0 - d1
        turns = ((d0 > 0) & (at_most(middle, d1) <= 0)) | ((middle > 0) & (d1 <= 0))
        if not (turns & (at_least(y0 + d0, y1) >= _FAR_BELOW)):
            continue
        position, height = cubic_peak(y0, d0, y1, d1)
        error = _interpolation_error(grid, g) if height > 0 else 0.0
        if height + error < 1:
            continue
        log_sigma = left + position * (right - left)
        refine = error > _ALLOWED_ERROR * accuracy and error > excess_tol * (height - 1)
        for _ in range(_MAX_REFINEMENTS if refine else 0):
            height, first, second = _derivatives(residuals, baseline, ratios, exp(log_sigma))
            if not second < 0:
                break
            move = clip(log_sigma - first / second, left, right) - log_sigma
            rise = move * (first + 0.5 * move * second)
            log_sigma, height = log_sigma + move, height + rise
            if rise < accuracy:
                break
        maximum = at_least(maximum, height if refine else height + at_most(error, 2 * accuracy))
        if height > 1:
            out[count] = clip(exp(log_sigma), low, high)
            count += 1
    if grid[2, 0] > 0 and grid[1, 0] > 1 and count < out.size:
        out[count] = high
        count += 1
    return count, maximum


@inlined
def _interpolation_error(grid: Floats, g: int) -> float:
    """A high estimate of the cubic's error between columns g and g − 1, from the cells nearby."""
    last = grid.shape[1] - 2  # the cell beyond it may be a short one
    if last < 3 or g >= last:  # at σ_min, a precise cluster bends D more than nearby
        return math.inf
    middle = 2 if g < 2 else g
    width, change, previous = grid[0, 0] - grid[0, 1], 0.0, math.nan
    for k in range(middle - 1, middle + 2):
        leading = 2 * (grid[1, k] - grid[1, k - 1]) + width * (grid[2, k] + grid[2, k - 1])
        change, previous = at_least(change, abs(leading - previous)), leading
    return _ERROR_PER_CHANGE * change


@inlined
def cubic_peak(y0: float, d0: float, y1: float, d1: float) -> tuple[float, float]:
    """The position in (0, 1] and height of the maximum of a cubic with these values and slopes.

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
    residuals: Floats, baseline: Floats, ratios: Floats, sigma: float
) -> tuple[float, float, float]:
    """D at σ, and its first two derivatives in ln σ."""
    inverse, log_scale = 1.0 / sigma, -log(sigma)
    value = second = fourth = splat(ratios, 0.0)
    for i in range(0, residuals.size, DOUBLES):
        residual = load(residuals, i)
        square = at_most((residual * inverse) * (residual * inverse), _LARGEST_SQUARE)
        term = load(ratios, i) * exp(log_normal(residual, inverse, log_scale) - load(baseline, i))
        value += term
        second = fma(term, square, second)
        fourth = fma(term * square, square, fourth)
    return total(value), total(second - value), total(fourth - 4.0 * second + value)
