"""The noise model for values with standard errors e_i, and its tables for the kernels.

    x_i ~ N(μ, σ_i²),      σ_i² = s²·ε_i²·(e_i² + t²·ẽ²) / (1 + t²) = ε_i²·(c²·e_i² + τ²)

ẽ is the sample's median error. The scale s, on the grid SCALES, and the ratio t = τ / (c·ẽ) serve
the whole sample: t = 0 trusts the errors up to the factor c, and t = ∞ ignores them. The ε_i are
independent draws from a shape, which is a distribution on the grid SHAPE_SIGMAS. A hypothesis is
one scale with one shape. With ε = 1 this is the normal random-effects model.

Each hypothesis's density, a scale mixture of normals, is approximated in u = r² by

    log₂ f(r) = c_0 − (TAIL_POWER / 2)·log₂(u + u_last) + Σ_b c_b·(1 − u/u_b)₊²

Successive knots u_b are a factor of 2 apart in r. These biweights span the quadratic splines, whose
B-spline basis sums to 1. So the basis functions are smooth bins, the kernels' sums of biweights are
a histogram (`binned`), and a log density is one level for each bin.

1. `spline_basis` builds the bins, with r in units of the first knot.
2. `spline_coefficients` matches each bin's probability, by iterative proportional fitting.
3. `build_model` writes the coefficients and the prior masses as the kernels take them.
4. `error_prior` is the fixed prior for reported errors: `scale_masses` on (s, t), and `_shapes`.
   `pooling` learns both from the data instead.

The approximation and the prior are our own.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels.batches import ERROR_RANGE
from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior import prior
from hetmean_kernels.posterior.histogram import REACH
from hetmean_kernels.posterior.prior import (
    HEADER,
    HYPOTHESES,
    KNOTS,
    LARGE_ERROR,
    LOG_TERMS,
    SMALL_ERROR,
    Singles,
)
from hetmean_kernels.simd.vector_math import rough_log2

from .._runtime.floats import quiet

# Densities are evaluated at FINE distances per octave, from BEFORE octaves below the first knot to
# AFTER octaves above the last.
FINE, BEFORE, AFTER = 8, 6, 3
# Beyond the last knot the density falls as r^−TAIL_POWER, like that of gross outliers.
TAIL_POWER = 1.2
# Rounds of iterative proportional fitting: enough to match the bins' probabilities closely.
_FITTINGS = 3


class Basis(NamedTuple):
    knots: Floats  # in u
    means: Floats  # maps a function on the grid to its value at 0, and its means between knots
    steps: Floats  # the biweights' coefficients in each function that falls from 1 to 0 at one knot
    bins: Floats  # the B-splines, on the grid
    widths: Floats  # quadrature weights of the grid's points, for both signs of r
    tail: Floats  # the factor that all densities have, on the grid


@cache
def spline_basis(count: int) -> Basis:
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


def spline_coefficients(densities: Floats, count: int) -> tuple[Floats, Floats]:
    """For rows of densities on the grid: the coefficients c_b, and the constant c_0.

    Each fitted density decreases in |r|, integrates to 1, and gives the bins about the same
    probabilities as its row does.
    """
    basis = spline_basis(count)
    targets = product(densities * basis.widths, basis.bins.T) + 1e-30
    targets[:, -1] = np.maximum(1 - targets[:, :-1].sum(axis=1), targets[:, -1])
    levels = product(np.log2(densities + 1e-30), basis.means.T)
    for fitting in range(_FITTINGS + 1):
        levels = np.minimum.accumulate(levels, axis=1)
        probabilities = product(
            np.exp2(product(levels, basis.bins)) * (basis.widths * basis.tail), basis.bins.T
        )
        totals = probabilities.sum(axis=1, keepdims=True)
        if fitting < _FITTINGS:
            levels += np.log2(targets * totals / probabilities)
    return product(-np.diff(levels), basis.steps), levels[:, -1] - np.log2(totals[:, 0])


def binned(heights: Floats, sizes: Floats) -> Floats:
    """Rows of bin counts, from the sums of each biweight over `sizes` values."""
    below = product(heights, spline_basis(heights.shape[1]).steps.T)
    return np.maximum(np.diff(below, prepend=0, append=sizes[:, None]), 0)


def normal_bins(sigmas: Floats, count: int) -> Floats:
    """For each σ, the probability of each bin under N(0, σ²), by Gauss–Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    knots = np.sqrt(spline_basis(count).knots) / sigmas[:, None]
    limits = np.minimum(knots, 8.0)[..., None]
    r = 0.5 * limits * (nodes + 1)
    terms = (1 - (r / knots[..., None]) ** 2) ** 2 * np.exp(-0.5 * r * r) * limits * weights
    return binned(terms.sum(axis=-1) / math.sqrt(2 * math.pi), np.ones(sigmas.size))


def product(a: Floats, b: Floats) -> Floats:
    """a @ b, with bits that do not depend on how many threads the BLAS has."""
    out: Floats = np.einsum("ij,jk->ik", a, b)
    return out


# ---- The kernels' tables


# The values of ε, and of s.
SHAPE_SIGMAS = 2.0 ** (np.arange(-18, 29) / 2)
SCALES = 2.0 ** (np.arange(-128, 128) / 2)
# The values of log₂ s that the hypotheses may be centred on.
LOG2_SCALES = np.arange(-64, 64)
# Densities are tabulated for |log₂ r| up to this.
_TABULATED = 44


class Model(NamedTuple):
    prior_tables: Singles  # one for each ratio
    masses: Singles  # log₂, for each ratio, each of LOG2_SCALES, and each hypothesis
    beyond: "Beyond | None" = None


class Beyond(NamedTuple):
    """The model for the samples that exceed either limit."""

    mad: float  # in units of TYPICAL_ERROR
    size: float
    model: Model


class ScaleGrid(NamedTuple):
    """The scales tried around a sample's central one. All but `knots` and `reach` are log₂."""

    scales: Floats  # multiples of 1 / FINE
    first_knot: float  # likewise
    knots: int
    usual: tuple[int, int]  # the range that the central scale is clipped to
    leeway: tuple[float, float]  # no clipping for a sample farther than this below or above it
    finest: float  # the σ to which the posterior is resolved
    reach: tuple[float, float]  # (R, odds): cells span the median ± R·odds^(1/(n // 2)) MADs


class CellWidths(NamedTuple):
    stride: float  # in local standard errors of μ
    spread: float  # or this fraction of the distance from START, if that is more


# An estimate needs only the middle of the posterior. Wider cells would lengthen an interval, and
# inflate the noise that is learned.
FOR_ESTIMATES = CellWidths(2.0, 0.6)
FOR_LEARNING = CellWidths(1.2, 0.5)
FOR_INTERVALS = CellWidths(0.8, 0.17)
BRIEF_REACH, FULL_REACH = (REACH, 10.0), (REACH, 1e6)


def build_model(
    shapes: Floats, masses: Floats, ratios: Floats, grid: ScaleGrid, cells: CellWidths
) -> Model:
    """The kernels' tables. `masses[ratio, shape]` is a row of prior masses on SCALES.

    `shapes[0]` has rows of weights on SHAPE_SIGMAS for the finite ratios, and `shapes[-1]` for ∞.
    """
    count, terms = shapes.shape[1] * grid.scales.size, LOG_TERMS + grid.knots
    if count % 4 or grid.knots % 4 or count > prior.MOST_LEVELS or grid.knots > prior.MOST_KNOTS:
        raise ValueError(f"the kernel cannot take {count} hypotheses of {grid.knots} knots")
    basis, unit = spline_basis(grid.knots), 2.0**grid.first_knot
    first = (grid.first_knot - BEFORE - grid.scales + _TABULATED) * FINE
    indices = first.round().astype(np.int64)[:, None] + np.arange(basis.tail.size)
    densities = np.einsum("rsk,jk->rsj", shapes, _normals())[..., indices]
    densities *= 2.0 ** (grid.first_knot - grid.scales)[:, None]
    c, constants = spline_coefficients(densities.reshape(-1, indices.shape[1]), grid.knots)

    prior_tables = np.zeros(
        (ratios.size, HYPOTHESES + count, max(terms, prior.ODDS + 1)), np.float32
    )
    prior_tables[:, HEADER, [prior.TERMS, prior.COUNT]] = terms, count
    prior_tables[:, HEADER, prior.ERROR_WEIGHT] = 1 / (1 + ratios**2)
    prior_tables[:, HEADER, prior.SHARED_VARIANCE] = np.sin(np.arctan(ratios)) ** 2
    prior_tables[:, HEADER, prior.SMALL_ERROR] = np.inf
    prior_tables[:, HEADER, prior.LOWEST_USUAL : prior.ABOVE + 1] = *grid.usual, *grid.leeway
    prior_tables[:, HEADER, [prior.STRIDE, prior.SPREAD]] = cells
    prior_tables[:, HEADER, [prior.FINEST, prior.REACH, prior.ODDS]] = (
        2.0**grid.finest,
        *grid.reach,
    )
    prior_tables[:, KNOTS, 1:terms] = basis.knots[-1] * unit**2, *(1 / (basis.knots * unit**2))
    constants += (TAIL_POWER - 1) * grid.first_knot
    rows = np.column_stack([constants, np.full(len(c), -0.5 * TAIL_POWER), -c])
    prior_tables[:, HYPOTHESES:, :terms] = rows.reshape(-1, count, terms)[
        np.where(np.isinf(ratios), -1, 0)
    ]
    tried = 2 * (LOG2_SCALES[:, None] + grid.scales) + SCALES.size // 2
    levels = [
        [np.interp(tried, np.arange(SCALES.size), row) for row in by_shape] for by_shape in masses
    ]
    table = np.log2(np.array(levels) + 1e-100).transpose(0, 2, 1, 3)
    table = table.reshape(ratios.size, -1, count).astype(np.float32, order="C")
    return Model(prior_tables, table)


@cache
def _normals() -> Floats:
    """The normal density at each tabulated distance and each ε."""
    r = 2.0 ** (np.arange(-_TABULATED * FINE, _TABULATED * FINE + 1) / FINE)[:, None]
    out: Floats = (
        np.exp(-0.5 * np.minimum(r / SHAPE_SIGMAS, 25) ** 2) / SHAPE_SIGMAS / math.sqrt(2 * math.pi)
    )
    return out


def weighted_quantile(values: Floats, weights: Floats, probability: float) -> float:
    totals = weights.cumsum()
    return float(values[np.searchsorted(totals, probability * totals[-1])])


@quiet
def lognormal(values: Floats, centre: float, spread: float) -> Floats:
    """Lognormal weights on a geometric grid of `values`, with median `centre`."""
    logs = -0.5 * (np.log(values / centre) / spread) ** 2
    weights = np.exp(logs - logs.max())
    out: Floats = weights / weights.sum()
    return out


def even(values: Floats, low: float, high: float, power: float = 0.0) -> Floats:
    """Weights ∝ value^`power` on the `values` from `low` to `high`, and 0 elsewhere."""
    weights = np.where((low <= values) & (values <= high), values**power, 0.0)
    out: Floats = weights / weights.sum()
    return out


# ---- The prior for reported errors


# Prior masses of the ratio t: at 0, on each octave within the range of the errors, and at ∞.
_NO_SCATTER, _PER_OCTAVE, _ALL_SCATTER = 0.58, 0.08, 0.09
# Below this ratio only the few smallest errors can reveal τ, so each octave has twice that mass.
_SMALL_RATIO = 0.5
# Without pooling the ratios are _ANCHOR·2^(_STEP·k). The anchor is low enough to be tried when the
# errors are equal, and so discounts a single error that is falsely tiny.
_STEP, _ANCHOR = 2.0, 0.6
# A sample tries the ratios from its second smallest error over the first factor, to its second
# largest times the second. Beyond those, t is like 0 or ∞.
_BELOW_ERRORS, _ABOVE_ERRORS = 1.7, 2.5
# Prior masses of c ≈ 1, c > 1 and c < 1: the errors are correct, all too small, or all too large.
_CORRECT, _TOO_SMALL, _TOO_LARGE = 0.44, 0.52, 0.04
# Below 1 the mass falls as c^this: errors are seldom far too large, and a few values often agree by
# chance.
_TOO_LARGE_POWER = 3.0
# Every scale above 1 has this extra mass, so that errors in the wrong unit are merely ignored.
_ANY_SCALE = 1e-4
# In every shape this fraction of the values are gross outliers, with any ε from 2 up.
_BLUNDERS = 0.005
# Prior masses of the shapes. For finite ratios: normal, ε graded up to 10, and a fifth of the ε far
# larger. For t = ∞: normal, Cauchy, and widely lognormal ε.
_SHAPE_MASSES = np.array([[0.56, 0.2, 0.24], [0.7, 0.45, 0.15]])


def ratios_between(smallest: float, largest: float, step: float) -> Floats:
    """The ratios that errors in this range can tell apart, `step` octaves apart, with 0 and ∞."""
    steps = math.ceil(math.log2(ERROR_RANGE) / step)
    grid = _ANCHOR * 2.0 ** (step * np.arange(-steps, steps + 1))
    return np.array(
        [0, *grid[(_BELOW_ERRORS * grid > smallest) & (grid < _ABOVE_ERRORS * largest)], math.inf]
    )


def scale_masses(ratios: Floats) -> Floats:
    """Prior masses [ratio, scale], for `ratios` that are 0, a geometric series and ∞."""
    step, rows = math.log2(ratios[2] / ratios[1]), []
    masses = step * _PER_OCTAVE * np.where(ratios[1:-1] < _SMALL_RATIO, 2, 1)
    for ratio in ratios[:-1]:
        factors = SCALES / math.hypot(1, ratio)
        row = _CORRECT * lognormal(factors, 1, 0.1) + _TOO_SMALL * even(factors, 1.2, 1e3, -1.0)
        rows.append(row + _TOO_LARGE * even(factors, 0, 0.85, _TOO_LARGE_POWER))
    unrelated = 0.7 * lognormal(SCALES, 2.5, 1.0) + 0.2 * even(SCALES, 1, 1e3)
    rows.append(unrelated + 0.1 * even(SCALES, 0, 1, _TOO_LARGE_POWER))
    anything = _ANY_SCALE * np.minimum(SCALES, 1) ** _TOO_LARGE_POWER
    out: Floats = np.c_[[_NO_SCATTER, *masses, _ALL_SCATTER]] * (np.array(rows) + anything)
    return out


@cache
@quiet
def error_prior(cells: CellWidths) -> Model:
    """The model for reported errors. An interval tries more scales, and reaches into the tails."""
    scales, reach = (-6, 10), FULL_REACH
    if cells is not FOR_INTERVALS:
        scales, reach = (-4, 4), (REACH, 3.0)
    grid = ScaleGrid(np.arange(*scales) / 2, -4.5, 12, (0, 1), (1.0, 1.0), -1.0, reach)
    ratios = ratios_between(1 / ERROR_RANGE, ERROR_RANGE, _STEP)
    shapes, weights = _shapes()
    masses = weights[np.isinf(ratios).astype(int), :, None] * scale_masses(ratios)[:, None]
    model = build_model(shapes, masses, ratios, grid, cells)
    if cells is not FOR_INTERVALS:  # only t = ∞ has ε below 1, which need the first four knots
        grid = grid._replace(first_knot=grid.first_knot + 4, knots=grid.knots - 4)
        coarse = build_model(shapes, masses, ratios, grid, cells)
        model.prior_tables[:-1] = coarse.prior_tables[:-1]
    model.prior_tables[1:-1, HEADER, SMALL_ERROR] = _BELOW_ERRORS * ratios[1:-1]
    model.prior_tables[1:-1, HEADER, LARGE_ERROR] = ratios[1:-1] / _ABOVE_ERRORS
    return model


def _shapes() -> tuple[Floats, Floats]:
    """Three shapes and their masses for finite ratios, and three for ∞."""
    normal = lognormal(SHAPE_SIGMAS, 1, 0.01)
    shapes = np.array(
        [
            normal,
            0.7 * normal + 0.3 * even(SHAPE_SIGMAS, 1.2, 10, -1.5),
            0.8 * normal + 0.2 * even(SHAPE_SIGMAS, 2.5, 40, -0.3),
            np.exp(-0.5 / SHAPE_SIGMAS**2) / SHAPE_SIGMAS,
            lognormal(SHAPE_SIGMAS, 1, 1.8),
        ]
    )
    shapes /= shapes.sum(axis=1, keepdims=True)
    shapes = (1 - _BLUNDERS) * shapes + _BLUNDERS * even(SHAPE_SIGMAS, 2, math.inf, -0.2)
    return np.array([shapes[[0, 1, 2]], shapes[[0, 3, 4]]]), _SHAPE_MASSES
