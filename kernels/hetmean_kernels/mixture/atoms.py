"""Bookkeeping on the atoms of a mixing distribution, which are kept in ascending order."""

from ..compiler.jit import Floats, kernel
from ..simd.vector_math import at_least, clip, exp, index_below, log

# In ln σ. An optimal G over a wide range has atoms about this far apart.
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
