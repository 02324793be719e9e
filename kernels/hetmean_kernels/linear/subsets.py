"""The parts of an S-estimate (Rousseeuw and Yohai), which a minority of rows cannot carry off."""

import math

import numpy as np

from ..compiler.jit import Floats, Integers, kernel, loop_kernel
from ..simd.vector_math import add, at_most, squared
from .planes import residuals

# Tukey's biweight with this cut-off makes the scale consistent under normal noise.
_CUT_OFF = 1.5476
# A row adds to a subset's rank if this share of its squared length is left after projection.
_INDEPENDENT = 1e-12


@kernel
def exact_fit(basis: Floats, y: Floats, order: Integers, rows: Floats, coef: Floats) -> None:
    """Write to `coef` the plane through the first rows in `order` that are linearly independent.

    `rows` is scratch of shape (d, d).
    """
    d, rank = coef.size, 0
    for j in range(d):
        coef[j] = 0.0
    for i in order:
        length, miss = 0.0, y[i]
        for j in range(d):
            rows[rank, j] = basis[j, i]
            length, miss = length + squared(basis[j, i]), miss - coef[j] * basis[j, i]
        for m in range(rank):
            overlap = 0.0
            for j in range(d):
                overlap += rows[m, j] * rows[rank, j]
            for j in range(d):
                rows[rank, j] -= overlap * rows[m, j]
        left = 0.0
        for j in range(d):
            left += squared(rows[rank, j])
        if left > _INDEPENDENT * length:
            for j in range(d):
                rows[rank, j] /= math.sqrt(left)
                coef[j] += miss * rows[rank, j] / math.sqrt(left)
            rank += 1
            if rank == d:
                return


@kernel
def tightest_plane(
    basis: Floats,
    y: Floats,
    subsets: Integers,
    kth: int,
    scratch: tuple[Floats, Floats],
    best: Floats,
) -> float:
    """Write to `best` the subset's plane whose kth nearest row, from 0, is nearest; say how near.

    `scratch` has the shapes (d + 1, d) and (n,).
    """
    (rows, r), least = scratch, math.inf
    coef = rows[best.size]
    for subset in subsets:
        exact_fit(basis, y, subset, rows, coef)
        residuals(basis, y, coef, r)
        before = least
        for i in range(r.size if count_within(r, least) > kth else 0):
            if abs(r[i]) < least and count_within(r, np.nextafter(abs(r[i]), math.inf)) > kth:
                least = abs(r[i])
        for j in range(best.size if least < before else 0):
            best[j] = coef[j]
    return least


@loop_kernel
def count_within(r: Floats, reach: float) -> int:
    """How many |r| are below `reach`."""
    count = 0
    for i in range(r.size):
        count += abs(r[i]) < reach
    return count


@loop_kernel
def biweight_step(r: Floats, scale: float, share: float, weights: Floats) -> float:
    """Write the biweights of `r` at `scale`. Returns mean ρ(r/scale) / `share`, for ρ in [0, 1].

    The M-scale is where that is 1, and multiplying by its root moves towards it.
    """
    inverse, total = 1 / (_CUT_OFF * scale), 0.0
    for i in range(r.size):
        rest = 1 - at_most(squared(r[i] * inverse), 1.0)
        weights[i], total = rest * rest, add(total, 1 - rest * rest * rest)
    return total / (share * r.size)
