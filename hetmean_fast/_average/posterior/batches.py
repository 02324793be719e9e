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
from hetmean_kernels.posterior.cells import lay_abreast
from hetmean_kernels.posterior.masses import MASSES, cell_masses, cell_sums, new_space
from hetmean_kernels.posterior.prior import LARGEST, SIZES, Singles, class_of
from hetmean_kernels.posterior.quantiles import medians
from hetmean_kernels.samples import abreast
from hetmean_kernels.samples.abreast import LEANS, MEDIANS, MOST_ABREAST, RADII, SLACKS
from hetmean_kernels.samples.order import majority_radius, median
from hetmean_kernels.samples.recording.plain import spread_abreast, spread_if_plain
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
    recorded: Floats  # a table of samples abreast
    spread: Floats  # the same, with their ties spread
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


@entry_point(1.0, lambda values, edges, *_: 1e-5 * values.size + 5e-3 * edges.size)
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
    size = abreast.TABLE_SIZE if may_wait else 0
    recorded, spread = aligned(size, np.float64), aligned(size, np.float64)
    scratch = Scratch(sorter_in(room), new_space(), recorded, spread, np.empty(SINGLES))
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
            declined += out[i, 0] == math.inf and out[i, 1] == -math.inf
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
    if needs_reading(x, radius) and not spread_if_plain(x, scratch.sorter.spare):
        origin = _read(scratch.sorter, n, radius)
    if n > prior[-1, SIZES, LARGEST]:
        radius = majority_radius(x)
        if 0 < radius < math.inf and (densest_window(x, radius).gaps or is_peaked(x)):
            return math.inf, -math.inf
    low, high = posterior_ends(x, prior, tail, scratch.space, precisions)
    for i in range(precisions.size // 2 if sign < 0 else 0):
        precisions[i], precisions[n - 1 - i] = precisions[n - 1 - i], precisions[i]
    return (-(origin + high), -(origin + low)) if sign < 0 else (origin + low, origin + high)


@kernel
def _read(sorter: Sorter, n: int, radius: float) -> float:
    """Undo the recording of a sample. Returns the origin that it is then measured from."""
    x = sorter.values[:n]
    origin = median(x) if 0 < radius < _FEW_DIGITS * abs(median(x)) else 0.0
    unround(sorter, n, origin)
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
    (sorter, space, recorded, _, origins), sheet = scratch, prior[class_of(prior, n)]
    for lane in range(SINGLES):
        at, origins[lane] = lane, 0.0
        for j in range(unsigned(edges[queue[lane]]), unsigned(edges[queue[lane] + 1])):
            recorded[unsigned(at)] = values[j] + 0.0
            at += SINGLES if values[j] == values[j] else 0
    abreast.sort_abreast(recorded, n)
    abreast.face_abreast(recorded, n)
    table, x = recorded, sorter.values[:n]
    if not abreast.measure_abreast(recorded, n, 0.0):
        table = scratch.spread
        _read_abreast(n, scratch)
    extent = lay_abreast(table, n, sheet, space)
    cell_sums(space, sheet, extent)
    cell_masses(space, sheet, extent)
    store(space, MASSES, medians(space, extent))
    again = 0  # a bit for each sample that is symmetric, or has a striking window
    for lane in range(SINGLES):
        z, i, lean = space[MASSES + lane], unsigned(queue[lane]), recorded[LEANS + lane]
        mu = origins[lane] + (table[MEDIANS + lane] + table[RADII + lane] * z)
        out[i, 0] = out[i, 1] = math.copysign(1.0, lean) * mu
        again |= 0 if lean != 0 and table[SLACKS + lane] > 0 else 1 << lane
    for lane in range(SINGLES if again else 0):
        if again >> lane & 1:
            i, lean = unsigned(queue[lane]), recorded[LEANS + lane]
            _copy_lane(table if lean else recorded, lane, x)
            mu = posterior_ends(x, prior, 0.5, space, x[:0])[0] if lean else median(x)
            mu += origins[lane]
            out[i, 0] = out[i, 1] = mu if lean > 0 else -mu


@inlined
def _read_abreast(n: int, scratch: Scratch) -> None:
    """Write and measure the table `spread`, and write the origins."""
    sorter, _, recorded, spread, origins = scratch
    spread_abreast(recorded, n, spread)
    if abreast.measure_abreast(spread, n, 0.0):
        return
    for lane in range(SINGLES):
        if not spread[SLACKS + lane] > 0 and recorded[LEANS + lane] != 0:
            _copy_lane(recorded, lane, sorter.values[:n])
            origins[lane] = _read(sorter, n, recorded[RADII + lane])
            for rank in range(n):
                spread[unsigned(lane + rank * SINGLES)] = sorter.values[rank]
    abreast.measure_abreast(spread, n, 0.0)


@inlined
def _copy_lane(table: Floats, lane: int, x: Floats) -> None:
    for rank in range(x.size):
        x[rank] = table[unsigned(lane + rank * SINGLES)]
