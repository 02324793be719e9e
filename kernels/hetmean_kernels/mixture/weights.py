"""The weights of a mixture with fixed atoms, by projected Newton with a line search."""

from ..compiler.interrupts import heed_signals
from ..compiler.jit import Floats, inlined, kernel
from ..simd.lanes import DOUBLES, Lanes, load, splat, store, total
from ..simd.vector_math import at_least, at_most, fma
from .quadratic import newton_step

POINT_ROWS = 2
# Densities are held above this, so that 1/f² is finite even where the mixture underflows.
SMALLEST_DENSITY = 1e-100
# Newton at best doubles a density that is far too small; past this D_G a vertex step is quicker.
_STARVED = 50.0
# A step halved this often is lost in rounding.
_MAX_HALVINGS = 50
# Atoms whose squared correlation is below this do not interact, nor do any farther apart.
_UNRELATED = 1e-24


@inlined
def atom_rows(atoms: int) -> int:
    """The rows of scratch that `update_weights` needs for so many atoms."""
    return 2 * atoms + 5


@inlined
def _combination(matrix: Floats, weights: Floats, i: int) -> Lanes:
    """Σ_j weights[j] · matrix[j, i], for the lanes that start at i."""
    value = splat(matrix, 0.0)
    for j in range(weights.size):
        value = fma(weights[j], load(matrix, j * matrix.shape[1] + i), value)
    return value


@kernel
def point_loads(matrix: Floats, shares: Floats, weights: Floats, out: Floats) -> None:
    """Write out[i] = shares[i] / f_i for padded points, where f_i = Σ_j weights[j]·matrix[j, i]."""
    for i in range(0, out.size, DOUBLES):
        store(out, i, load(shares, i) / (_combination(matrix, weights, i) + SMALLEST_DENSITY))


@kernel
def update_weights(
    matrix: Floats, shares: Floats, weights: Floats, point_scratch: Floats, atom_scratch: Floats
) -> float:
    """Take one step on `weights`, in place, that raises Σ_i shares_i · ln f_i over padded points.

    `matrix` holds a row of densities in [0, 1] for each of k ascending atoms; `shares` and
    `weights` each sum to 1. Returns a lower bound on the gain, which is zero at the optimum.
    The scratch arrays have shapes (POINT_ROWS, points) and at least (atom_rows(k), k).
    """
    k, size = weights.size, shares.size
    inverse, work = point_scratch[0], point_scratch[1]
    hessian, slopes, step = atom_scratch[:k], atom_scratch[k][:k], atom_scratch[k + 1][:k]
    for i in range(0, size, DOUBLES):
        store(inverse, i, 1.0 / (_combination(matrix, weights, i) + SMALLEST_DENSITY))
    steepest = 0
    for j in range(k):
        gradient = splat(shares, 0.0)
        for i in range(0, size, DOUBLES):
            term = load(shares, i) * load(inverse, i) * load(matrix, j * size + i)
            store(work, i, term * load(inverse, i))
            gradient += term
        slopes[j] = total(gradient) - 1.0
        steepest = j if slopes[j] > slopes[steepest] else steepest
        _hessian_row(matrix, work, j, hessian)
        heed_signals(size)
    if slopes[steepest] > _STARVED:
        for j in range(k):
            step[j] = 0.5 * ((j == steepest) - weights[j])
    else:
        # Subtracting Σw from the objective frees the weights from summing to 1.
        newton_step(hessian, slopes, weights, atom_scratch[k + 2 :], step)
    return _line_search(matrix, shares, inverse, step, work, weights)


@inlined
def _hessian_row(matrix: Floats, work: Floats, j: int, hessian: Floats) -> None:
    """Write Σ_i work[i] · matrix[m, i] to hessian[j, m] and hessian[m, j], for each m ≤ j."""
    related = True
    for m in range(j, -1, -2):  # two at a time, so that neither sum waits for the other
        other = m - 1 if m > 0 else m
        first = second = splat(work, 0.0)
        for i in range(0, work.size if related else 0, DOUBLES):
            first = fma(load(work, i), load(matrix, m * work.size + i), first)
            second = fma(load(work, i), load(matrix, other * work.size + i), second)
        hessian[j, m] = hessian[m, j] = entry = total(first)
        hessian[j, other] = hessian[other, j] = total(second)
        related = related and not entry * entry < _UNRELATED * hessian[j, j] * hessian[m, m]


@inlined
def _line_search(
    matrix: Floats, shares: Floats, inverse: Floats, step: Floats, change: Floats, weights: Floats
) -> float:
    """Halve `step` until it is sure to gain, apply it to `weights`, and rescale them."""
    growth = mass = 0.0
    for j in range(weights.size):
        growth, mass = growth + step[j], mass + weights[j]
    for i in range(0, shares.size, DOUBLES):
        store(change, i, _combination(matrix, step, i) * load(inverse, i))
    length = 1.0
    for _ in range(_MAX_HALVINGS):
        gains = splat(shares, 0.0)
        for i in range(0, shares.size, DOUBLES):
            gains = fma(load(shares, i), _log1p_bound(length * load(change, i)), gains)
        gain = total(gains) - length * growth
        if gain > 0:
            for j in range(weights.size):
                weights[j] = (weights[j] + length * step[j]) / (mass + length * growth)
            return gain
        length *= 0.5
    return 0.0


@inlined
def _log1p_bound(x: Lanes) -> Lanes:
    """A lower bound on ln(1 + x), exact to second order, that keeps the digits of a tiny x."""
    fall = at_most(x, 0.0)
    return x * (2.0 + fall) / at_least(2.0 + x + fall, SMALLEST_DENSITY)
