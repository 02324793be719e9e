"""The compiled entry of the posterior, for samples laid end to end."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import (
    Floats,
    Integers,
    entry_point,
    inlined,
    jitable,
    kernel,
    unsigned,
)
from hetmean_kernels.posterior.cells import NARROW, lay_abreast
from hetmean_kernels.posterior.masses import MASSES, cell_masses, cell_sums, new_space
from hetmean_kernels.posterior.prior import LARGEST, SIZES, Singles, class_of
from hetmean_kernels.posterior.quantiles import is_central, medians
from hetmean_kernels.samples import abreast
from hetmean_kernels.samples.abreast import LEANS, MEDIANS, MOST_ABREAST, RADII, SLACKS
from hetmean_kernels.samples.order import majority_radius, median
from hetmean_kernels.samples.recording.reading import unround
from hetmean_kernels.samples.sorting import Sorter, count_nans, room_for, sort_valid, sorter_in
from hetmean_kernels.samples.standard import facing, mirror
from hetmean_kernels.samples.windows import densest_window, is_peaked, needs_reading
from hetmean_kernels.simd.lanes import SINGLES, aligned, store

from .sample import posterior_ends

# A radius below this share of the median leaves too few digits to spread ties in, as in timestamps.
_FEW_DIGITS = 1e-6


class Scratch(NamedTuple):
    sorter: Sorter
    space: Singles
    table: Floats  # for samples abreast
    origins: Floats  # that they are measured from


@jitable
def solve(
    values: Floats, edges: Integers, longest: int, prior: Singles, tail: float, precisions: Floats
) -> tuple[Floats, int, int]:
    """A row of `posterior_ends` for each sample values[edges[i]:edges[i + 1]], up to `longest`.

    NaNs are left out. A sample that is too large and too peaked for the prior gets (∞, −∞). If
    `precisions` is not empty, it receives those of each sample's values in ascending order.
    Also returns the number of NaNs, and of such samples.
    """
    out = np.empty((edges.size - 1, 2))
    missing, declined = _batch(values, edges, room_for(longest), prior, tail, out, precisions)
    return out, missing, declined


@entry_point
def _batch(
    values: Floats,
    edges: Integers,
    room: Floats,
    prior: Singles,
    tail: float,
    out: Floats,
    precisions: Floats,
) -> tuple[int, int]:
    declined, missing = 0, count_nans(values[edges[0] : edges[-1]])
    # Samples wait until sixteen of their size can go abreast. Column 0 counts them.
    may_wait = tail == 0.5 and not precisions.size and edges.size > SINGLES
    queues = np.zeros(
        (min(room.size // 2, MOST_ABREAST) + 1 if may_wait else 0, SINGLES + 1), np.int64
    )
    table = aligned(abreast.TABLE_SIZE if may_wait else 0, np.float64)
    scratch = Scratch(sorter_in(room), new_space(), table, np.empty(SINGLES))
    for i in range(edges.size - 1):
        n = edges[i + 1] - edges[i]
        n -= count_nans(values[edges[i] : edges[i + 1]]) if missing else 0
        if 2 < n < len(queues):
            queues[n, 0] += 1
            queues[n, queues[n, 0]] = i
            if queues[n, 0] == SINGLES:
                _abreast(values, edges, queues[n, 1:], n, prior, scratch, out)
                queues[n, 0] = 0
        else:
            sample, own = values[edges[i] : edges[i + 1]], precisions[edges[i] : edges[i] + n]
            out[i, 0], out[i, 1] = _alone(sample, prior, tail, scratch, own)
            declined += out[i, 0] > out[i, 1]
    for n in range(len(queues)):
        for k in range(queues[n, 0]):
            i = queues[n, k + 1]
            sample = values[edges[i] : edges[i + 1]]
            out[i, 0], out[i, 1] = _alone(sample, prior, tail, scratch, precisions)
    return missing, declined


@kernel
def _alone(
    sample: Floats, prior: Singles, tail: float, scratch: Scratch, precisions: Floats
) -> tuple[float, float]:
    n = sort_valid(sample, scratch.sorter)
    if n == 0:
        return math.nan, math.nan
    x = scratch.sorter.values[:n]
    sign = facing(x)
    if sign == 0 and tail == 0.5 and not precisions.size:
        return median(x), median(x)
    if sign < 0:
        mirror(x)
    origin, radius = 0.0, majority_radius(x)
    if needs_reading(x, radius, densest_window(x, radius)):
        origin = _read(x, radius, scratch.sorter.spare)
    if n > prior[-1, SIZES, LARGEST]:
        radius = majority_radius(x)
        if 0 < radius < math.inf and (densest_window(x, radius).gaps or is_peaked(x)):
            return math.inf, -math.inf
    low, high = posterior_ends(x, prior, tail, scratch.space, precisions)
    for i in range(precisions.size // 2 if sign < 0 else 0):
        precisions[i], precisions[n - 1 - i] = precisions[n - 1 - i], precisions[i]
    return (-(origin + high), -(origin + low)) if sign < 0 else (origin + low, origin + high)


@kernel
def _read(x: Floats, radius: float, work: Floats) -> float:
    """Undo the recording of a sample. Returns the origin that it is then measured from."""
    origin = median(x) if 0 < radius < _FEW_DIGITS * abs(median(x)) else 0.0
    for i in range(x.size if origin else 0):
        x[i] -= origin
    unround(x, work)
    return origin


@kernel
def _abreast(
    values: Floats,
    edges: Integers,
    queue: Integers,
    n: int,
    prior: Singles,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Write the estimates that `_alone` would give to a `queue` of sixteen samples of n values."""
    (sorter, space, table, origins), sheet = scratch, prior[class_of(prior, n)]
    x, read = sorter.values[:n], False
    for lane in range(SINGLES):
        at, origins[lane] = lane, 0.0
        for j in range(unsigned(edges[queue[lane]]), unsigned(edges[queue[lane] + 1])):
            table[unsigned(at)] = values[j] + 0.0
            at += SINGLES if values[j] == values[j] else 0
    abreast.sort_abreast(table, n)
    abreast.face_abreast(table, n)
    abreast.measure_abreast(table, n)
    for lane in range(SINGLES):
        if not table[SLACKS + lane] > 0 and table[LEANS + lane] != 0:
            _copy_lane(table, lane, x)
            origins[lane], read = _read(x, table[RADII + lane], sorter.spare), True
            for rank in range(n):
                table[unsigned(lane + rank * SINGLES)] = x[rank]
    if read:
        abreast.measure_abreast(table, n)
    extent = lay_abreast(table, n, sheet, space)
    cell_sums(space, sheet, extent)
    cell_masses(space, sheet, extent)
    store(space, MASSES, medians(space, extent))
    again = 0  # a bit for each sample that is symmetric, has a striking window, or is off centre
    for lane in range(SINGLES):
        z, i, lean = space[MASSES + lane], unsigned(queue[lane]), table[LEANS + lane]
        mu = origins[lane] + (table[MEDIANS + lane] + table[RADII + lane] * z)
        out[i, 0] = out[i, 1] = math.copysign(1.0, lean) * mu
        central = n <= NARROW or is_central(z, space, extent, lane)
        again |= 0 if central and lean != 0 and table[SLACKS + lane] > 0 else 1 << lane
    for lane in range(SINGLES if again else 0):
        if again >> lane & 1:
            _copy_lane(table, lane, x)
            i, lean = unsigned(queue[lane]), table[LEANS + lane]
            mu = (
                origins[lane] + posterior_ends(x, prior, 0.5, space, x[:0])[0]
                if lean
                else median(x)
            )
            out[i, 0] = out[i, 1] = mu if lean > 0 else -mu


@inlined
def _copy_lane(table: Floats, lane: int, x: Floats) -> None:
    for rank in range(x.size):
        x[rank] = table[unsigned(lane + rank * SINGLES)]
