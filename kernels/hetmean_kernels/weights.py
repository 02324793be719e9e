"""The weights of a mixture with fixed atoms, by projected Newton with a line search.

With K the density matrix, s_i each point's share of the sample and f_i = Σ_j w_j K_ji, maximise

    F(w) = Σ_i s_i ln f_i − Σ_j w_j    over w ≥ 0.

The second term takes the place of the constraint Σw = 1, which holds at the maximum. Each call of
`update_weights` is one iteration:

1. Form the gradient g_j = D_G(σ_j) − 1, and minus the Hessian, H_jm = Σ_i s_i K_ji K_mi / f_i²
   (`_hessian_row`).
2. Find the d ≥ −w that maximises gᵀd − dᵀHd/2, by an active-set method (`newton_step`). If some
   g_j is very large, go halfway to that vertex of the simplex instead.
3. Halve d until a lower bound on the gain in F is positive, take the step, and rescale the weights
   to sum to 1 (`_line_search`).

This solves the convex program of section 5.2 of Han, Shetty and Shkrob (2026), by a variant of
Wang's constrained Newton method.

- Wang (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing
  distribution. Journal of the Royal Statistical Society B 69, 185–198.
"""

from .compiler.instructions import check_signals
from .compiler.jit import Floats, inlined, kernel, unsigned
from .simd.lanes import DOUBLES, Lanes, load, padded, splat, store, total
from .simd.vector_math import at_least, at_most, clip, exp, fma, if_positive, index_below, log

POINT_ROWS = 2
# Densities are held above this, so that 1/f² is finite even where the mixture underflows.
SMALLEST_DENSITY = 1e-100
# Newton at best doubles a density that is far too small; past this D_G a vertex step is quicker.
_VERTEX_THRESHOLD = 50.0
# A step halved this often is lost in rounding.
_MAX_HALVINGS = 50
# Atoms whose squared correlation is below this do not interact, nor do any farther apart.
_UNCOUPLED = 1e-24


@inlined
def atom_shape(atoms: int) -> tuple[int, int]:
    """The shape of the scratch that `update_weights` needs for this number of atoms."""
    return 2 * atoms + 5, padded(atoms)


@inlined
def _combination(matrix: Floats, weights: Floats, i: int) -> Lanes:
    """Σ_j weights[j] · matrix[j, i], for the lanes that start at i."""
    value = splat(matrix, 0.0)
    for j in range(weights.size):
        value = fma(weights[j], load(matrix, j * matrix.shape[1] + i), value)
    return value


@kernel
def inverse_densities(matrix: Floats, shares: Floats, weights: Floats, out: Floats) -> None:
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
    The scratch arrays have shapes (POINT_ROWS, points) and at least atom_shape(k).
    """
    k, size = weights.size, shares.size
    inverse, work = point_scratch[0], point_scratch[1]
    hessian, slopes, step = atom_scratch[: k + 1], atom_scratch[k], atom_scratch[k + 1][:k]
    for j in range(k + 1):
        store(hessian, j * hessian.shape[1] + padded(k) - DOUBLES, splat(hessian, 0.0))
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
        check_signals(size)
    if slopes[steepest] > _VERTEX_THRESHOLD:
        for j in range(k):
            step[j] = 0.5 * ((j == steepest) - weights[j])
    else:
        # Subtracting Σw from the objective frees the weights from summing to 1.
        newton_step(hessian, weights, atom_scratch[k + 2 :], step)
    return _line_search(matrix, shares, inverse, step, work, weights)


@inlined
def _hessian_row(matrix: Floats, work: Floats, j: int, hessian: Floats) -> None:
    """Write Σ_i work[i] · matrix[m, i] to hessian[j, m] and hessian[m, j], for each m ≤ j."""
    coupled = True
    for m in range(j, -1, -2):  # two at a time, so that neither sum waits for the other
        other = m - 1 if m > 0 else m
        first = second = splat(work, 0.0)
        for i in range(0, work.size if coupled else 0, DOUBLES):
            first = fma(load(work, i), load(matrix, m * work.size + i), first)
            second = fma(load(work, i), load(matrix, other * work.size + i), second)
        hessian[j, m] = hessian[m, j] = entry = total(first)
        hessian[j, other] = hessian[other, j] = total(second)
        coupled = coupled and not entry * entry < _UNCOUPLED * hessian[j, j] * hessian[m, m]


@inlined
def _line_search(
    matrix: Floats, shares: Floats, inverse: Floats, step: Floats, change: Floats, weights: Floats
) -> float:
    """Halve `step` until it is sure to gain, apply it to `weights`, and rescale them.

    `inverse` holds 1/f_i, and `change` receives Δf_i/f_i. Returns a lower bound on the gain.
    """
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
    """A lower bound on ln(1 + x), exact to second order, that keeps the digits of a tiny x.

    It is 2x/(2 + x) for x ≥ 0, and x(2 + x)/(2 + 2x) for x < 0.
    """
    fall = at_most(x, 0.0)
    return x * (2.0 + fall) / at_least(2.0 + x + fall, SMALLEST_DENSITY)


# ---- The bound-constrained quadratic program of each Newton step, without BLAS


# Relative damping of the diagonal: keeps nearly equal atoms from making the system singular.
_RIDGE = 1e-12
# An atom with less curvature than this explains no point, and is dropped without being solved for.
_FLAT = 1e-30
# A bound is released only for a slope above rounding error, which prevents cycling.
_SMALLEST_SLOPE = 1e-15
# An active set settles in about one change for each variable; this many is ample.
_CHANGES_PER_VARIABLE = 4
# Changing many variables at once is faster but can cycle, so only the first k / this rounds do.
_VARIABLES_PER_BULK_ROUND = 3


@kernel
def newton_step(system: Floats, weights: Floats, scratch: Floats, step: Floats) -> None:
    """Write to `step` the d ≥ −weights that maximises gᵀd − dᵀHd/2.

    For k weights, `system` has the k rows of H and then g, and `scratch` has k + 3 rows. The rows
    of both are of one padded length. H gets a ridge. This is a primal active-set method, which
    skips the zeros around a banded H. A variable at its bound ends at exactly −weights[j].
    """
    k, band = weights.size, 0
    slopes, free, move = scratch[k], scratch[k + 1], scratch[k + 2]
    for j in range(k):
        step[j], free[j] = 0.0, (weights[j] > 0) | (system[k, j] > 0)
        system[j, j] *= 1 + _RIDGE
        if system[j, j] < _FLAT:
            step[j], free[j] = -weights[j], 0.0
        for m in range(j - band):
            if system[j, m] != 0:
                band = j - m
                break
    _slopes_after(system, band, step, slopes)
    for change in range(_CHANGES_PER_VARIABLE * k + 1):
        bulk = change < k // _VARIABLES_PER_BULK_ROUND
        _solve_free(system, band, free, scratch, slopes, move[:k])
        fraction, blocked, count = 1.0, -1, 0.0
        for j in range(k):
            room = weights[j] + step[j]
            if room < -fraction * move[j]:
                fraction, blocked = 1.0 if bulk else room / -move[j], j
        for j in range(k):
            step[j] += fraction * move[j]
            bound = (j == blocked) | ((move[j] < 0) & (step[j] <= -weights[j]))
            step[j], free[j] = -weights[j] if bound else step[j], 0.0 if bound else free[j]
            count += free[j]
        if count == k:
            return
        _slopes_after(system, band, step, slopes)
        if blocked >= 0:
            continue
        steepest, released = _SMALLEST_SLOPE, -1
        for j in range(k):
            if (free[j] == 0) & (system[j, j] >= _FLAT) & (slopes[j] > steepest):
                steepest, released, free[j] = steepest if bulk else slopes[j], j, 1.0 * bulk
        if released < 0:
            return
        free[released] = 1.0


@inlined
def _slopes_after(system: Floats, band: int, step: Floats, out: Floats) -> None:
    """Write g − H·step to `out`. H is zero more than `band` from its diagonal."""
    k, width = step.size, system.shape[1]
    for at in range(0, k, DOUBLES):
        slopes = load(system, k * width + at)
        for j in range(max(at - band, 0), min(at + DOUBLES + band, k)):
            slopes = fma(-step[unsigned(j)], load(system, j * width + at), slopes)
        store(out, at, slopes)


@inlined
def _solve_free(
    system: Floats, band: int, free: Floats, upper: Floats, rhs: Floats, out: Floats
) -> None:
    """Solve the free rows and columns of H for `rhs`, which is lost. The rest of `out` is zero.

    This is Gaussian elimination, which needs no pivoting as H is positive definite. `upper`
    receives the rows of the triangle. Meanwhile `free` holds 1/pivot for each free variable.
    """
    k, width = out.size, system.shape[1]
    for j in range(k):
        first, end, is_free = j & -DOUBLES, min(j + band + 1, k), free[j] > 0
        for at in range(first, end, DOUBLES):
            row = load(system, j * width + at)
            for m in range(max(max(at, j) - band, 0), j if is_free else 0):
                factor = upper[unsigned(m), j] * free[unsigned(m)]
                row = fma(-factor, load(upper, m * width + at), row)
            store(upper, j * width + at, row)
        out[j] = 0.0
        if is_free:
            free[j] = inverse = 1 / at_least(upper[j, j], _RIDGE * system[j, j])
            out[j] = solved = rhs[j] * inverse
            for at in range(first, end, DOUBLES):
                store(rhs, at, fma(-solved, load(upper, j * width + at), load(rhs, at)))
    for back in range(k):
        j, known = unsigned(k - 1 - back), 0.0
        for m in range(min(k - 1, k - 1 - back + band), k - 1 - back, -1):
            known = fma(upper[j, unsigned(m)], out[unsigned(m)], known)
        out[j], free[j] = fma(-known, free[j], out[j]), if_positive(free[j], 1.0, 0.0)


# ---- The atoms of G, which are kept in ascending order


# The first guess's bin width in ln σ: an optimal G on a wide range has atoms about this far apart.
GUESS_WIDTH = 1.4


@kernel
def merge_atoms(
    sigmas: Floats, weights: Floats, new: Floats, bounds: tuple[float, float], out: Floats
) -> int:
    """Write to the two rows of `out` the atoms of positive weight, and the `new` ones at weight 0.

    Atoms are moved into `bounds`, and equal ones are joined. Returns how many there are.
    """
    size = old = added = 0
    while old < sigmas.size or added < new.size:
        if added == new.size or (old < sigmas.size and sigmas[old] <= new[added]):
            sigma, weight, old = sigmas[old], weights[old], old + 1
            if weight == 0:
                continue
        else:
            sigma, weight, added = new[added], 0.0, added + 1
        sigma = clip(sigma, bounds[0], bounds[1])
        if size > 0 and out[0, size - 1] == sigma:
            out[1, size - 1] += weight
        else:
            out[0, size], out[1, size] = sigma, weight
            size += 1
    return size


@kernel
def histogram_atoms(distances: Floats, shares: Floats, low: float, out: Floats) -> int:
    """Write to the rows of `out` a first guess at G: an atom for each occupied bin of ln |r|.

    The bins start at `low`, and `out` has a column for each. Returns the number of atoms.
    """
    bins, size, origin = out.shape[1], 0, log(low)
    for b in range(bins):
        out[0, b] = out[1, b] = 0.0
    for i in range(distances.size):
        height = log(at_least(distances[i], low)) - origin
        b = index_below(height / GUESS_WIDTH, bins)
        out[0, b], out[1, b] = out[0, b] + shares[i] * height, out[1, b] + shares[i]
    for b in range(bins):
        if out[1, b] > 0:
            out[0, size], out[1, size] = exp(origin + out[0, b] / out[1, b]), out[1, b]
            size += 1
    return size
