"""The weights of a mixture with fixed atoms, by projected Newton with a line search."""

from .jit import Floats, inlined, kernel
from .quadratic import newton_step
from .vector_math import add

POINT_ROWS = 3
# Densities are held above this, so that 1/f² is finite even where the mixture underflows.
SMALLEST_DENSITY = 1e-100
# Newton at best doubles a density that is far too small; past this D_G a vertex step is quicker.
_STARVED = 50.0
# A step halved this often is lost in rounding.
_MAX_HALVINGS = 50


@inlined
def atom_rows(atoms: int) -> int:
    """The rows of scratch that `update_weights` needs for so many atoms."""
    return 2 * atoms + 4


@kernel
def mixture_density(matrix: Floats, weights: Floats, out: Floats) -> None:
    """Write out[i] = Σ_j weights[j] · matrix[j, i], or SMALLEST_DENSITY if that is larger."""
    for i in range(out.size):
        out[i] = SMALLEST_DENSITY
    for j in range(weights.size):
        weight = weights[j]
        if weight != 0:
            for i in range(out.size):
                out[i] += weight * matrix[j, i]


@kernel
def update_weights(
    matrix: Floats, shares: Floats, weights: Floats, point_scratch: Floats, atom_scratch: Floats
) -> float:
    """Take one step on `weights`, in place, that raises Σ_i shares_i · ln f_i.

    `matrix` holds a row of densities in [0, 1] for each atom; `shares` and `weights` each sum
    to 1. Returns a lower bound on the gain, which is zero at the optimum.
    The scratch arrays have shapes (POINT_ROWS, points) and (atom_rows(atoms), atoms).
    """
    k = weights.size
    inverse, load, work = point_scratch[0], point_scratch[1], point_scratch[2]
    hessian, slopes, step = atom_scratch[:k], atom_scratch[k], atom_scratch[k + 1]
    mixture_density(matrix, weights, inverse)
    for i in range(shares.size):
        inverse[i] = 1.0 / inverse[i]
        load[i] = shares[i] * inverse[i]
    steepest = 0
    for j in range(k):
        total = 0.0
        for i in range(shares.size):
            term = load[i] * matrix[j, i]
            work[i] = term * inverse[i]
            total = add(total, term)
        slopes[j] = total - 1.0
        steepest = j if slopes[j] > slopes[steepest] else steepest
        for m in range(j + 1):
            total = 0.0
            for i in range(shares.size):
                total = add(total, work[i] * matrix[m, i])
            hessian[j, m] = hessian[m, j] = total
    if slopes[steepest] > _STARVED:
        for j in range(k):
            step[j] = 0.5 * ((j == steepest) - weights[j])
    else:
        # Subtracting Σw from the objective frees the weights from summing to 1.
        newton_step(hessian, slopes, weights, atom_scratch[k + 2 :], step)
    return _line_search(matrix, shares, inverse, step, work, weights)


@inlined
def _line_search(
    matrix: Floats, shares: Floats, inverse: Floats, step: Floats, change: Floats, weights: Floats
) -> float:
    """Halve `step` until it is sure to gain, apply it to `weights`, and rescale them."""
    growth = 0.0
    for i in range(shares.size):
        change[i] = 0.0
    for j in range(weights.size):
        move = step[j]
        growth += move
        for i in range(shares.size):
            change[i] += move * matrix[j, i]
    length = 1.0
    for _ in range(_MAX_HALVINGS):
        gain = -length * growth
        for i in range(shares.size):
            gain = add(gain, shares[i] * _log1p_bound(length * change[i] * inverse[i]))
        if gain > 0:
            for j in range(weights.size):
                weights[j] += length * step[j]
            total = 0.0
            for j in range(weights.size):
                total += weights[j]
            for j in range(weights.size):
                weights[j] /= total
            return gain
        length *= 0.5
    return 0.0


@inlined
def _log1p_bound(x: float) -> float:
    """A lower bound on ln(1 + x), exact to second order, that keeps the digits of a tiny x."""
    rest = 1.0 + x if x > -1.0 else 0.0
    numerator = x * (1.0 + rest) if x < 0 else 2.0 * x
    return numerator / (2.0 * rest if x < 0 else 2.0 + x)
