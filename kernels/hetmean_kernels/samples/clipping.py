"""Many rounds of the clipped mean, μ ← mean(clip(x, μ − δ, μ + δ)), in a few steps."""

import math

from ..compiler.jit import Floats, kernel
from ..simd.vector_math import clip
from .order import count_below, count_up_to


@kernel
def clipped_mean_rounds(x: Floats, sums: Floats, mu: float, delta: float, rounds: float) -> float:
    """μ after so many rounds. `x` is sorted, and sums[b] − sums[a] is the sum of x[a:b].

    While the same points are clipped a round is an affine map, so its powers have a closed form.
    Each step here runs to just past the next change in the clipped points.
    """
    n, heading = x.size, 0.0
    while rounds > 0:
        first, end = count_below(x, mu - delta), count_up_to(x, mu + delta)
        rate = (end - first) / n
        drift = (sums[end] - sums[first] + (n - end - first) * delta) / n - rate * mu
        if drift == 0 or drift * heading < 0:  # the map never overshoots, so this is its limit
            break
        if drift > 0:
            leaving, entering = x[first] + delta - mu, x[end] - delta - mu if end < n else math.inf
        else:
            leaving = mu + delta - x[end - 1]
            entering = mu - delta - x[first - 1] if first > 0 else math.inf
        drifts = (leaving if leaving < entering else entering) / abs(drift)
        shrink = math.log1p(-rate)
        if rate > 0:
            drifts = math.log1p(-drifts * rate) / shrink if drifts * rate < 1 else math.inf
        taken = clip(drifts // 1 + 1 if drifts < rounds else rounds, 1.0, rounds)
        moved = mu + drift * (-math.expm1(taken * shrink) / rate if rate > 0 else taken)
        if moved == mu:
            break
        mu, rounds, heading = moved, rounds - taken, drift
    return mu
