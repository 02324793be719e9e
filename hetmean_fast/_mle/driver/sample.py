"""A sorted sample, ready to be summarised around any centre."""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.mixture.summary import (
    BLOCK,
    BLOCK_COLUMNS,
    max_nodes,
    summarise,
    tabulate_blocks,
)
from hetmean_kernels.simd.lanes import padded


class Sample(NamedTuple):
    x: Floats
    blocks: Floats


@jitable
def prepare(x: Floats) -> Sample:
    blocks = np.empty((x.size // BLOCK, BLOCK_COLUMNS))
    tabulate_blocks(x, blocks)
    return Sample(x, blocks)


@jitable
def nodes(sample: Sample, centre: float, floor: float, width: float) -> tuple[Floats, Floats]:
    """The offsets from `centre` and the counts of a padded summary of the sample."""
    table = np.empty((2, padded(max_nodes(sample.x, centre, floor, width))))
    size = summarise(sample.x, sample.blocks, centre, floor, width, table[0], table[1])
    for i in range(size, padded(size)):
        table[0, i], table[1, i] = table[0, size - 1], 0.0
    return table[0][: padded(size)], table[1][: padded(size)]
