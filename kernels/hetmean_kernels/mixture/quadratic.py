"""The small bound-constrained quadratic program inside each Newton step, without BLAS."""

from ..compiler.jit import Floats, inlined, kernel, unsigned
from ..simd.vector_math import at_least

# Relative damping of the diagonal: keeps nearly equal atoms from making the system singular.
_RIDGE = 1e-12
# An atom with less curvature than this explains no point, and is dropped without being solved for.
_FLAT = 1e-30
# A bound is released only for a slope above rounding error, which prevents cycling.
_SMALLEST_SLOPE = 1e-15
# An active set settles in about one change for each variable; this many is ample.
_CHANGES_PER_VARIABLE = 4
# Changing many variables at once is much faster but can cycle, so it gets a round for so many.
_VARIABLES_PER_BOLD_ROUND = 3


@kernel
def newton_step(
    hessian: Floats, slopes: Floats, weights: Floats, scratch: Floats, step: Floats
) -> None:
    """Write to `step` the d ≥ −weights that maximises slopes·d − dᵀ·hessian·d/2.

    A primal active-set method, which skips the zeros around a banded `hessian`. A variable at its
    bound ends at exactly −weights[j]. `scratch` has at least shape (k + 3, k) for k weights.
    """
    k = weights.size
    free, move, starts = scratch[k], scratch[k + 1], scratch[k + 2]
    for j in range(k):
        step[j], start = 0.0, 0
        free[j] = 1.0 if weights[j] > 0 or slopes[j] > 0 else 0.0
        if hessian[j, j] < _FLAT:
            step[j], free[j] = -weights[j], 0.0
        while start < j and hessian[j, start] == 0:
            start += 1
        starts[j] = start
    blocked = 0
    for change in range(_CHANGES_PER_VARIABLE * k + 1):
        bold = change < k // _VARIABLES_PER_BOLD_ROUND
        if blocked >= 0:
            _slopes_after(hessian, starts, slopes, step, move)
        _solve_free(hessian, starts, free, scratch, move[:k])
        fraction, blocked = 1.0, -1
        for j in range(k):
            room = weights[j] + step[j]
            if move[j] < 0 and room < -fraction * move[j]:
                fraction, blocked = 1.0 if bold else room / -move[j], j
        for j in range(k):
            step[j] += fraction * move[j]
            if j == blocked or (move[j] < 0 and step[j] <= -weights[j]):
                step[j], free[j] = -weights[j], 0.0
        if blocked >= 0:
            continue
        _slopes_after(hessian, starts, slopes, step, move)
        steepest, released = _SMALLEST_SLOPE, -1
        for j in range(k):
            if free[j] == 0 and hessian[j, j] >= _FLAT and move[j] > steepest:
                steepest, released, free[j] = steepest if bold else move[j], j, 1.0 if bold else 0.0
        if released < 0:
            return
        free[released] = 1.0


@kernel
def _slopes_after(
    hessian: Floats, starts: Floats, slopes: Floats, step: Floats, out: Floats
) -> None:
    """Write slopes − hessian·step to `out`. Row j of `hessian` is zero before starts[j]."""
    for j in range(step.size):
        remaining = slopes[j] - (1 + _RIDGE) * hessian[j, j] * step[j]
        for m in range(unsigned(starts[j]), unsigned(j)):
            remaining -= hessian[j, m] * step[m]
            out[m] -= hessian[j, m] * step[j]
        out[j] = remaining


@inlined
def _solve_free(hessian: Floats, starts: Floats, free: Floats, factor: Floats, rhs: Floats) -> None:
    """Solve the free rows and columns as L·D·Lᵀ, in `rhs`, and set the rest of it to zero.

    L is stored below the diagonal of `factor`, L·D above it, and 1/D on it.
    """
    k = rhs.size
    for j in range(k):
        if free[j] == 0:
            rhs[j] = 0.0
            continue
        pivot, value, start = hessian[j, j] * (1 + _RIDGE), rhs[j], int(starts[j])
        for m in range(unsigned(start), unsigned(j)):
            entry = lower = 0.0
            if free[m] != 0:
                entry, shared = hessian[j, m], int(starts[m])
                for p in range(unsigned(start if start > shared else shared), m):
                    entry -= factor[p, j] * factor[m, p]
                lower = entry * factor[m, m]
            factor[j, m], factor[m, j] = lower, entry
            pivot -= entry * lower
            value -= lower * rhs[m]
        factor[j, j], rhs[j] = 1 / at_least(pivot, _RIDGE * hessian[j, j]), value
    for j in range(k):
        rhs[j] = rhs[j] * factor[j, j] if free[j] != 0 else 0.0
    for j in range(k - 1, -1, -1):
        for m in range(unsigned(starts[j]), unsigned(j if free[j] != 0 else 0)):
            rhs[m] -= factor[j, m] * rhs[j]
