"""Bookkeeping on the atoms of a mixing distribution, which are kept in ascending order."""

from .jit import Floats, kernel
from .vector_math import clip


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
