"""The prior on the noise distribution: for each sample size, a few dozen weighted scale mixtures.

Their σ are in units of the sample's own scale. bench/prior.py fits them, and writes prior.npz.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.tabulated.posterior import BLOCK, OCTAVES, ROWS, Singles, row_distances

from ..._inputs.arrays import frozen

# Two neighbours a factor √2 apart mix to something close to any normal between them.
SIGMAS = 2.0 ** (np.arange(-2 * OCTAVES, 2 * OCTAVES + 1) / 2)
# Every hypothesis spreads this much weight evenly over SIGMAS, so that no value is impossible.
TAIL_WEIGHT = 1e-4
MOST_HYPOTHESES = 2 * BLOCK


class Prior(NamedTuple):
    """Class c serves the sizes up to sizes[c], with the blocks starts[c]:starts[c + 1]."""

    sizes: Integers
    neighbours: Integers  # the k of `walk`
    starts: Integers
    table: Singles
    masses: Singles
    triples: Floats  # empty, until `small.prior` has worked them out


def normal_densities(distances: Floats) -> Floats:
    """φ(r/σ)/σ but for its constant, with a row for each distance and a column for each σ."""
    out: Floats = np.exp(-0.5 * (distances[:, None] / SIGMAS) ** 2) / SIGMAS
    return out


def mixtures(logits: Floats) -> Floats:
    """A row of weights on SIGMAS for each row of `logits`."""
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    out: Floats = (1 - TAIL_WEIGHT) * weights / weights.sum(axis=1, keepdims=True)
    return out + TAIL_WEIGHT / SIGMAS.size


def in_blocks(log2_densities: Floats) -> Singles:
    """A table for the kernels, from a row for each distance and a column for each hypothesis."""
    blocks = log2_densities.reshape(ROWS, -1, BLOCK).transpose(1, 0, 2)
    return frozen(np.ascontiguousarray(blocks, np.float32))


@cache
def stored() -> dict[str, Floats]:
    with files(__package__).joinpath("prior.npz").open("rb") as file, np.load(file) as arrays:
        return {name: array.astype(np.float64) for name, array in arrays.items()}


def tabulated(arrays: dict[str, Floats]) -> Prior:
    # Not a matrix product, whose bits could depend on the threads of BLAS.
    density = np.einsum("rs,hs->rh", normal_densities(row_distances()), mixtures(arrays["logits"]))
    whole = arrays["sizes"], arrays["neighbours"], np.cumsum([0, *arrays["blocks"]])
    sizes, neighbours, starts = (frozen(array.astype(np.int64)) for array in whole)
    masses = frozen((arrays["log_masses"] / np.log(2)).astype(np.float32))
    return Prior(
        sizes, neighbours, starts, in_blocks(np.log2(density)), masses, frozen(np.empty(0))
    )
