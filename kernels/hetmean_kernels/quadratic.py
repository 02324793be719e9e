"""The small bound-constrained quadratic program inside each Newton step, without BLAS."""

import math

from .jit import Floats, inlined, kernel

# Relative damping of the diagonal: keeps nearly equal atoms from making the system singular.
_RIDGE = 1e-12
# An atom with less curvature than this explains no point, and is dropped without being solved for.
_FLAT = 1e-30
# A bound is released only for a slope above rounding error, which prevents cycling.
_SMALLEST_SLOPE = 1e-15
# An active set settles in about one change for each variable; this many is ample.
_CHANGES_PER_VARIABLE = 4


@kernel
def newton_step(
    hessian: Floats, slopes: Floats, weights: Floats, scratch: Floats, step: Floats
) -> None:
    """Write to `step` the d ≥ −weights that maximises slopes·d − dᵀ·hessian·d/2.

    A primal active-set method. A variable at its bound ends at exactly −weights[j].
    `scratch` has shape (k + 2, k) for k weights.
    """
    k = weights.size
    free, move = scratch[k], scratch[k + 1]
    for j in range(k):
        step[j] = 0.0
        free[j] = 1.0 if weights[j] > 0 or slopes[j] > 0 else 0.0
        if hessian[j, j] < _FLAT:
            step[j], free[j] = -weights[j], 0.0
    for _ in range(_CHANGES_PER_VARIABLE * k):
        for j in range(k):
            move[j] = _slope_after(hessian, slopes, step, j) * free[j]
        _solve_free(hessian, free, scratch, move)
        fraction, blocked = 1.0, -1
        for j in range(k):
            room = weights[j] + step[j]
            if move[j] < 0 and room < -fraction * move[j]:
                fraction, blocked = room / -move[j], j
        for j in range(k):
            moved = step[j] + fraction * move[j]
            step[j] = moved if moved > -weights[j] and j != blocked else -weights[j]
        if blocked >= 0:
            free[blocked] = 0.0
            continue
        steepest, released = _SMALLEST_SLOPE, -1
        for j in range(k):
            if free[j] == 0 and hessian[j, j] >= _FLAT:
                remaining = _slope_after(hessian, slopes, step, j)
                if remaining > steepest:
                    steepest, released = remaining, j
        if released < 0:
            return
        free[released] = 1.0


@inlined
def _slope_after(hessian: Floats, slopes: Floats, step: Floats, j: int) -> float:
    remaining: float = slopes[j] - _RIDGE * hessian[j, j] * step[j]
    for m in range(step.size):
        remaining -= hessian[j, m] * step[m]
    return remaining


@inlined
def _solve_free(hessian: Floats, free: Floats, factor: Floats, rhs: Floats) -> None:
    """Solve the free rows and columns by Cholesky, in `rhs`. The diagonal is stored inverted."""
    k = rhs.size
    for j in range(k):
        if free[j] == 0:
            continue
        pivot = hessian[j, j] * (1 + _RIDGE)
        for m in range(j):
            entry = 0.0
            if free[m] != 0:
                entry = hessian[j, m]
                for p in range(m):
                    entry -= factor[j, p] * factor[m, p]
                entry *= factor[m, m]
            factor[j, m] = entry
            pivot -= entry * entry
            rhs[j] -= entry * rhs[m]
        smallest = _RIDGE * hessian[j, j]
        factor[j, j] = 1 / math.sqrt(pivot if pivot > smallest else smallest)
        rhs[j] *= factor[j, j]
    for j in range(k - 1, -1, -1):
        if free[j] != 0:
            rhs[j] *= factor[j, j]
            for m in range(j):
                rhs[m] -= factor[j, m] * rhs[j]
