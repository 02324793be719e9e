"""Two upper bounds that hold for every G, on which the proof of a global maximum rests.

With u = (x − μ)², ln f_G is a log-sum-exp of falling lines in u. So it is convex and falling in u.

`relaxed_nodes` replaces the sample, for all μ in an interval [a, b] and a chosen c within it:

1. For a point beyond [2a − c, 2b − c], u gives way to its tangent at c, which is u − (μ − c)². That
   is a line in μ, and is not negative on the interval.
2. Of the other points, the k-th nearest to μ is at least half the shortest window of k away.
   They are put at those distances, whatever μ is (`_window_nodes`).
3. In step 1 each point's mass moves to the two ends of its bin, so that the mean of u is kept.

No step can lower Σ ln f_G: the first two because ln f_G falls, and the third by convexity.

`gradient_bound` bounds D_G between the points of a grid, with step h in t = ln σ. Each term of D is
a multiple of k = exp(−t − z²/2), where z = r/σ, and for every z

    k'' ≥ −3·k,                    so  D ≤ (the highest value on the grid) / cos(√3·h/2);
    k'''' ≤ 47·k(at 2.5·σ),        so  D ≤ (its cubic Hermite interpolant) + 47·h⁴/384 · sup D.
"""

import math

from .binning import NO_SPAN, bin_sums
from .compiler.jit import Floats, inlined, kernel
from .density import log_normal
from .order import count_below, count_up_to
from .peaks import LOG_STRIDE, cubic_peak
from .simd.lanes import DOUBLES, load, splat, total
from .simd.vector_math import at_least, at_most, clip, exp, index_below, log, squared

# Windows start at up to this many of the points, and grow by one part in the second number.
_WINDOW_STARTS, _WINDOW_GROWTH = 64, 5
FOURTH_DERIVATIVE = 47.0
# The relative rounding error of `peaks.scan`, which doubles with each of its 18 squarings.
SCAN_ROUNDING = 1e-10


@kernel
def relaxed_nodes(
    x: Floats,
    blocks: Floats,
    interval: tuple[float, float, float],
    end: float,
    floor: float,
    width: float,
    out: Floats,
) -> int:
    """Write √u at one `end` of the interval to out[0], and counts to out[1]. Returns how many.

    The interval is (a, c, b). x is sorted, and `blocks` is from `tabulate_blocks`. A bin's width is
    `width` times the sum of `floor` and its distance from [2a − c, 2b − c]. `out` has a column for
    each point.
    """
    low, tangent, high = interval
    shift, near = abs(end - tangent), (low - (tangent - low), high + (high - tangent))
    below, above = count_below(x, near[0]), count_up_to(x, near[1])
    size = _window_nodes(x[below:above], out)
    for side in range(2):
        i, stop = (0, below) if side == 0 else (above, x.size)
        count = 1.0
        while i < stop:
            j, offset = i + 1, x[i] - end
            edge, outer = x[i] + width * (abs(x[i] - near[side]) + floor), 1.0
            if j + 1 < stop and x[j + 1] <= edge:
                j += count_up_to(x[j + 1 : stop], edge)
                outer = _upper_share(x, blocks, i, j, end)
            distance = math.sqrt(at_least(abs(offset) - shift, 0.0)) * math.sqrt(
                abs(offset) + shift
            )
            out[0, size], out[1, size] = distance, count + (j - i - outer)
            i, count, size = j, outer, size + 1
    return size


@inlined
def _window_nodes(x: Floats, out: Floats) -> int:
    """Write lower bounds on the sorted distances of x from any μ, and their counts, to `out`."""
    size, done, skip = 0, 0, 1 + x.size // _WINDOW_STARTS
    while done < x.size:
        # Any window of done + 1 points holds one of `gaps` + 1 that starts at a multiple of `skip`.
        gaps, count = done - (skip - 1), min(skip + done // _WINDOW_GROWTH, x.size - done)
        shortest = math.inf if gaps > 0 else 0.0
        for first in range(0, x.size - gaps if gaps > 0 else 0, skip):
            shortest = at_most(shortest, x[first + gaps] - x[first])
        out[0, size], out[1, size] = 0.5 * shortest, count
        size, done = size + 1, done + count
    return size


@inlined
def _upper_share(x: Floats, blocks: Floats, i: int, j: int, end: float) -> float:
    """Σ (u − u_i) / (u_j − u_i) over x[i : j + 1], all on one side of `end`: the mass x[j] gets."""
    if x[j] - x[i] <= NO_SPAN:
        return 1.0 if x[i] > end else 1.0 * (j - i)
    first, second, _ = bin_sums(x, blocks, i, j + 1)
    bend = (x[j] - x[i]) / ((x[i] - end) + (x[j] - end))
    return float(clip(first + bend * (second - first), 1.0, 1.0 * (j - i)))


@kernel
def gradient_above(residuals: Floats, baseline: Floats, ratios: Floats, high: float) -> float:
    """An upper bound on D at every σ above `high`, from each padded point's own best σ."""
    value = splat(ratios, 0.0)
    for i in range(0, residuals.size, DOUBLES):
        residual = load(residuals, i)
        sigma = at_least(residual, high)
        exponent = log_normal(residual, 1.0 / sigma, -1.0 * log(sigma)) - load(baseline, i)
        value += load(ratios, i) * exp(at_most(exponent, 700.0))
    return total(value)


@inlined
def phases_for(accuracy: float, above: float) -> int:
    """The phases of `peaks.scan` at which `gradient_bound` adds about `accuracy` to D ≈ 1."""
    by_cubic = math.sqrt(math.sqrt(384 * accuracy / (FOURTH_DERIVATIVE * at_least(above, 1.0))))
    return index_below(LOG_STRIDE / at_least(by_cubic, math.sqrt(8 / 3 * accuracy)), 1 << 20) + 1


@kernel
def gradient_bound(grid: Floats, phases: int, above: float) -> float:
    """An upper bound on D over the range of a `grid` from `peaks.scan`.

    D is at most `above` at every σ beyond the grid's top.
    """
    on_grid = on_cubic = grid[1, 0]
    for g in range(1, grid.shape[1]):
        cell = grid[0, g - 1] - grid[0, g]
        _, peak = cubic_peak(grid[1, g], grid[2, g] * cell, grid[1, g - 1], grid[2, g - 1] * cell)
        on_grid = at_least(on_grid, grid[1, g])
        on_cubic = at_least(on_cubic, at_least(peak, on_grid))
    step = LOG_STRIDE / phases
    by_cosine = on_grid / math.cos(0.5 * math.sqrt(3.0) * step)
    error = FOURTH_DERIVATIVE / 384 * squared(squared(step)) * at_least(by_cosine, above)
    return float(at_most(by_cosine, on_cubic + error)) * (1 + SCAN_ROUNDING)
