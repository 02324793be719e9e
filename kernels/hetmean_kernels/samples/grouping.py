"""Gathering values by group in two passes, several times faster than sorting by label."""

import numpy as np
from numpy.typing import NDArray

from ..compiler.jit import Floats, Integers, kernel


@kernel
def gather_groups(values: Floats, codes: NDArray[np.int32], ends: Integers, out: Floats) -> None:
    """Write `values` to `out` group after group, and to ends[g] where group g stops.

    Every code lies in range(ends.size).
    """
    for g in range(ends.size):
        ends[g] = 0
    for i in range(codes.size):
        ends[codes[i]] += 1
    start = 0
    for g in range(ends.size):
        ends[g], start = start, start + ends[g]
    for i in range(codes.size):
        out[ends[codes[i]]] = values[i]
        ends[codes[i]] += 1


@kernel
def order_by_group(codes: Integers, starts: Integers, out: Integers) -> None:
    """Write to `out` the rows of each group in turn, leaving out those whose code is negative.

    starts[g] is where group g begins in `out`, and is moved to where it ends.
    """
    for i in range(codes.size):
        if codes[i] >= 0:
            out[starts[codes[i]]] = i
            starts[codes[i]] += 1
