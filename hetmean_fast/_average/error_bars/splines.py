"""Any shape of noise in the terms that the kernel sums: biweights at doubling knots, and a tail.

The biweights of u = r² span the quadratic splines. Those have a basis of smooth bins, which sum to
one, so the sums of a sample become a histogram, and a log density becomes a level for each bin.
Distances are in units of the first knot.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.simd.vector_math import rough_log2

# Densities are evaluated at this many distances in each doubling, from so many doublings below the
# first knot to so many above the last.
FINE, BEFORE, AFTER = 8, 6, 3
# Beyond the last knot the density falls as r to minus this power, as that of blunders does.
TAIL_POWER = 1.2
# Rounds of proportional fitting, after which a spline's bins have about the chances that they
# should.
_FITTINGS = 3


class Basis(NamedTuple):
    knots: Floats  # in u
    means: Floats  # takes a function on the grid to its value at 0, and its mean below each knot
    steps: Floats  # the biweights' coefficients in each function that falls from 1 to 0 at one knot
    bins: Floats  # each on the grid
    widths: Floats  # of the grid's points, on both sides of 0
    tail: Floats  # the factor that all densities have, on the grid


@cache
def basis(count: int) -> Basis:
    r = 2.0 ** (np.arange(-BEFORE * FINE, (count - 1 + AFTER) * FINE + 1) / FINE)
    u, knots = r * r, 4.0 ** np.arange(count, dtype=np.float64)
    ends, spans = np.append(0, knots), np.gradient(u)
    inside = np.clip((knots[:, None] - u) / spans + 0.5, 0, 1)
    means = np.vstack([u == u[0], np.diff(inside, axis=0, prepend=0) * spans])
    # A step's slope is a hat of area 1, and each biweight's curvature ends at its knot.
    hats = np.eye(count, count + 1) * 2 / (knots - np.append(0, ends[:-2]))[:, None]
    steps = np.diff(np.diff(hats) / np.diff(ends), append=0) * knots**2 / 2
    bins = np.diff(
        product(steps, np.maximum(1 - u / knots[:, None], 0) ** 2), axis=0, prepend=0, append=1
    )
    widths = r * math.log(2) / FINE
    widths[[0, -1]] = 0.5 * widths[[0, -1]] + r[[0, -1]] * [1, 1 / (TAIL_POWER - 1)]
    tail = 2.0 ** (-0.5 * TAIL_POWER * rough_log2(u + knots[-1]))
    return Basis(knots, means / means.sum(1, keepdims=True), steps, bins.clip(0), 2 * widths, tail)


def coefficients(densities: Floats, count: int) -> tuple[Floats, Floats]:
    """For rows of densities on the grid: the biweights' c, and log₂ of the density's constant.

    With those, and the tail, each falls as r grows, integrates to 1, and fills the bins as it
    should.
    """
    own = basis(count)
    wanted = product(densities * own.widths, own.bins.T) + 1e-30
    wanted[:, -1] = np.maximum(1 - wanted[:, :-1].sum(axis=1), wanted[:, -1])
    levels = product(np.log2(densities + 1e-30), own.means.T)
    for fitting in range(_FITTINGS + 1):
        levels = np.minimum.accumulate(levels, axis=1)
        chances = product(np.exp2(product(levels, own.bins)) * (own.widths * own.tail), own.bins.T)
        whole = chances.sum(axis=1, keepdims=True)
        if fitting < _FITTINGS:
            levels += np.log2(wanted * whole / chances)
    return product(-np.diff(levels), own.steps), levels[:, -1] - np.log2(whole[:, 0])


def binned(heights: Floats, sizes: Floats) -> Floats:
    """Rows of histograms, from the sums of each biweight over so many values."""
    below = product(heights, basis(heights.shape[1]).steps.T)
    return np.maximum(np.diff(below, prepend=0, append=sizes[:, None]), 0)


def normal_bins(sigmas: Floats, count: int) -> Floats:
    """For each σ, the chance of each bin under normal noise."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    knots = np.sqrt(basis(count).knots) / sigmas[:, None]
    reach = np.minimum(knots, 8.0)[..., None]
    r = 0.5 * reach * (nodes + 1)
    terms = (1 - (r / knots[..., None]) ** 2) ** 2 * np.exp(-0.5 * r * r) * reach * weights
    return binned(terms.sum(axis=-1) / math.sqrt(2 * math.pi), np.ones(sigmas.size))


def product(a: Floats, b: Floats) -> Floats:
    """a @ b, with bits that do not depend on how many threads the BLAS has."""
    out: Floats = np.einsum("ij,jk->ik", a, b)
    return out
