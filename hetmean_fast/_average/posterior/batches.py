"""The compiled entry of the posterior, for samples laid end to end."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, inlined, kernel, unsigned
from hetmean_kernels.posterior.cells import NARROW
from hetmean_kernels.posterior.masses import MASSES, cell_masses, cell_sums
from hetmean_kernels.posterior.narrow import (
    LEANS,
    MEDIANS,
    RADII,
    SLACKS,
    TABLE_SIZE,
    lane_medians,
    lay_lanes,
    measure_lanes,
    sort_lanes,
)
from hetmean_kernels.posterior.prior import LARGEST, SIZES, Singles, class_of
from hetmean_kernels.samples.recording.reading import unround
from hetmean_kernels.samples.sorting import Sorter, count_nans, sort_valid, sorter_for
from hetmean_kernels.samples.standard import facing, middle, mirror, own_scale
from hetmean_kernels.samples.windows import densest_window, is_peaked, needs_reading
from hetmean_kernels.simd.lanes import SINGLES

from .sample import Cells, new_cells, posterior_ends

# A radius below this share of the median leaves too few digits to spread ties in, as in timestamps.
_FEW_DIGITS = 1e-6


class Scratch(NamedTuple):
    sorter: Sorter
    cells: Cells
    table: Floats  # for `narrow`


@entry_point
def posterior_batch(
    values: Floats, edges: Integers, prior: Singles, tail: float, out: Floats, precisions: Floats
) -> tuple[int, int]:
    """Write to out[i] the `posterior_ends` of each sample values[edges[i]:edges[i + 1]].

    NaNs are left out. A sample that is too large and too peaked for the prior gets (∞, −∞). If
    `precisions` is not empty, it receives those of each sample's values in ascending order.
    Returns the number of NaNs, and of such samples.
    """
    longest, declined, missing = 0, 0, count_nans(values[edges[0] : edges[-1]])
    for i in range(edges.size - 1):
        longest = edges[i + 1] - edges[i] if edges[i + 1] - edges[i] > longest else longest
    scratch = Scratch(sorter_for(longest), new_cells(), np.empty(TABLE_SIZE))
    # Small samples wait until sixteen of their size can go together. Column 0 counts them.
    queues, narrow = (
        np.zeros((NARROW + 1, SINGLES + 1), np.int64),
        tail == 0.5 and not precisions.size,
    )
    for i in range(edges.size - 1):
        n = edges[i + 1] - edges[i]
        n -= count_nans(values[edges[i] : edges[i + 1]]) if missing else 0
        if narrow and 2 < n <= NARROW:
            queues[n, 0] += 1
            queues[n, queues[n, 0]] = i
            if queues[n, 0] == SINGLES:
                _together(values, edges, queues[n], n, prior, scratch, out)
        elif n:
            sort_valid(values[edges[i] : edges[i + 1]], scratch.sorter)
            own = precisions[edges[i] : edges[i] + n]
            out[i, 0], out[i, 1] = _alone(n, False, prior, tail, scratch, own)
            declined += out[i, 0] > out[i, 1]
        else:
            out[i, 0] = out[i, 1] = math.nan
    for n in range(NARROW + 1):
        if queues[n, 0]:
            _together(values, edges, queues[n], n, prior, scratch, out)
    return missing, declined


@kernel
def _alone(
    n: int, read: bool, prior: Singles, tail: float, scratch: Scratch, precisions: Floats
) -> tuple[float, float]:
    """The ends for the first n of the sorter's values, whose recording may have been `read`."""
    x = scratch.sorter.values[:n]
    sign = facing(x)
    if sign == 0 and tail == 0.5 and not precisions.size:
        return middle(x), middle(x)
    if sign < 0:
        mirror(x)
    radius = own_scale(x, middle(x))
    origin = middle(x) if 0 < radius < _FEW_DIGITS * abs(middle(x)) else 0.0
    for i in range(n if origin else 0):
        x[i] -= origin
    window = densest_window(x, radius)
    if not read and needs_reading(x, radius, window):
        unround(x, scratch.sorter.spare)
        radius = own_scale(x, middle(x))
        window = densest_window(x, radius)
    if n > prior[-1, SIZES, LARGEST] and 0 < radius < math.inf and (window.gaps or is_peaked(x)):
        return math.inf, -math.inf
    low, high = posterior_ends(x, window, prior, tail, scratch.cells, precisions)
    for i in range(precisions.size // 2 if sign < 0 else 0):
        precisions[i], precisions[n - 1 - i] = precisions[n - 1 - i], precisions[i]
    return (-(origin + high), -(origin + low)) if sign < 0 else (origin + low, origin + high)


@kernel
def _together(
    values: Floats,
    edges: Integers,
    queue: Integers,
    n: int,
    prior: Singles,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Write the estimates of the samples in a `queue`, which have n values each, and empty it."""
    table, space, x = scratch.table, scratch.cells.space, scratch.sorter.values[:n]
    count, queue[0], sheet, read = queue[0], 0, prior[class_of(prior, n)], False
    for lane in range(SINGLES):
        i, at = queue[lane + 1 if lane < count else 1], lane
        for j in range(unsigned(edges[i]), unsigned(edges[i + 1])):
            table[unsigned(at)] = values[j] + 0.0
            at += SINGLES if values[j] == values[j] else 0
    sort_lanes(table, n)
    measure_lanes(table, n)
    for lane in range(count):
        if not table[SLACKS + lane] > 0:
            _unround_lane(table, lane, x, scratch.sorter.spare)
            read = True
    if read:
        measure_lanes(table, n)
    extent = lay_lanes(table, n, sheet, space)
    cell_sums(space, sheet, extent)
    cell_masses(space, sheet, extent)
    lane_medians(space, extent.rows)
    for lane in range(count):
        shift = table[RADII + lane] * space[MASSES + lane]
        out[queue[lane + 1], 0] = table[MEDIANS + lane] + (
            shift if table[LEANS + lane] > 0 else -shift
        )
    for lane in range(count):
        i = queue[lane + 1]
        if table[LEANS + lane] == 0 or not table[SLACKS + lane] > 0:
            for rank in range(n):
                x[rank] = table[lane + rank * SINGLES]
            out[i, 0] = _alone(n, True, prior, 0.5, scratch, x[:0])[0]
        out[i, 1] = out[i, 0]


@inlined
def _unround_lane(table: Floats, lane: int, x: Floats, work: Floats) -> None:
    """To the bit alike in a mirror. A symmetric sample is left as it is."""
    for rank in range(x.size):
        x[rank] = table[lane + rank * SINGLES]
    sign = facing(x)
    if sign < 0:
        mirror(x)
    if sign != 0:
        unround(x, work)
    for rank in range(x.size):
        table[lane + rank * SINGLES] = -x[x.size - 1 - rank] if sign < 0 else x[rank]
