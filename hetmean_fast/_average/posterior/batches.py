"""The compiled entry of the posterior, for samples laid end to end."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, jitable, kernel, unsigned
from hetmean_kernels.posterior.cells import lay_abreast
from hetmean_kernels.posterior.gate import lay_pairs, odds_abreast
from hetmean_kernels.posterior.masses import MASSES, cell_masses, cell_sums
from hetmean_kernels.posterior.mixture import ENDS, ESTIMATE, turn_back
from hetmean_kernels.posterior.prior import LARGEST, SIZES, Singles, class_of
from hetmean_kernels.posterior.quantiles import lay_signs, mixed_medians, moments
from hetmean_kernels.samples import abreast
from hetmean_kernels.samples.abreast import LEANS, MEDIANS, MOST_ABREAST, RADII, SLACKS
from hetmean_kernels.samples.order import majority_radius, median
from hetmean_kernels.samples.recording.plain import spread_abreast, spread_if_plain
from hetmean_kernels.samples.recording.reading import unround
from hetmean_kernels.samples.sorting import Sorter, count_nans, room_for, sort_valid, sorter_in
from hetmean_kernels.samples.standard import facing, mirror
from hetmean_kernels.samples.windows import densest_window, is_peaked, needs_reading
from hetmean_kernels.simd.lanes import SINGLES, aligned, store

from .sample import Work, answer, new_work

# A radius below this share of the median leaves too few digits to spread ties in, as in timestamps.
_FEW_DIGITS = 1e-6


class Scratch(NamedTuple):
    sorter: Sorter
    work: Work
    recorded: Floats  # as `unround` leaves it
    table: Floats  # of samples abreast
    spread: Floats  # the same, with their ties spread
    origins: Floats  # that they are measured from


@jitable
def new_scratch(room: Floats, tables: bool) -> Scratch:
    longest, size = room.size // 2, abreast.TABLE_SIZE if tables else 0
    more = aligned(2 * size + SINGLES + longest, np.float64)
    table, spread, rest = more[:size], more[size : 2 * size], more[2 * size :]
    return Scratch(
        sorter_in(room), new_work(longest), rest[SINGLES:], table, spread, rest[:SINGLES]
    )


@jitable
def solve(
    values: Floats, edges: Integers, longest: int, prior: Singles, asked: Floats, precisions: Floats
) -> tuple[Floats, int, int]:
    """A row of answers for each sample values[edges[i]:edges[i + 1]], of up to `longest` values.

    Each has a row in `asked`: a null, and then any tails. With no columns, only the estimates are
    found. NaNs are left out. `precisions`, unless it is empty, receives those of each sample's
    values in ascending order. Also returns the numbers of NaNs, and of the samples that are left to
    `large`, whose estimates are NaN.
    """
    out = np.empty((edges.size - 1, ENDS + 2 * (asked.shape[1] - 1) if asked.shape[1] else 1))
    missing, declined = _batch(values, edges, room_for(longest), prior, asked, precisions, out)
    return out, missing, declined


@entry_point(1.0, lambda values, edges, *_: 1e-5 * values.size + 5e-3 * edges.size)
def _batch(
    values: Floats,
    edges: Integers,
    room: Floats,
    prior: Singles,
    asked: Floats,
    precisions: Floats,
    out: Floats,
) -> tuple[int, int]:
    declined, missing, nothing = 0, count_nans(values[edges[0] : edges[-1]]), precisions[:0]
    # Samples wait until sixteen of their size can go abreast. Column 0 counts them.
    may_wait = not asked.size and edges.size > SINGLES
    queues = np.zeros(
        (min(room.size // 2, MOST_ABREAST) + 1 if may_wait else 0, SINGLES + 1), np.int64
    )
    scratch, laid = new_scratch(room, may_wait), 0
    for i in range(edges.size - 1):
        n = edges[i + 1] - edges[i]
        n -= count_nans(values[edges[i] : edges[i + 1]]) if missing else 0
        if 2 < n < len(queues):
            queues[n, 0] += 1
            queues[n, queues[n, 0]] = i
            if queues[n, 0] == SINGLES:
                _abreast(values, edges, queues[n, 1:], n, laid == n, prior, scratch, out)
                queues[n, 0], laid = 0, n
        else:
            sample, own = values[edges[i] : edges[i + 1]], precisions[edges[i] : edges[i] + n]
            laid = 0
            if not alone(sample, prior, scratch, asked[i] if asked.size else nothing, own, out[i]):
                out[i, ESTIMATE], declined = math.nan, declined + 1
    for n in range(len(queues)):
        for k in range(queues[n, 0]):
            i = queues[n, k + 1]
            alone(values[edges[i] : edges[i + 1]], prior, scratch, nothing, nothing, out[i])
    return missing, declined


@kernel
def alone(
    sample: Floats, prior: Singles, scratch: Scratch, asked: Floats, precisions: Floats, out: Floats
) -> bool:
    """Write a sample's answers, unless it is too large and too peaked for the prior."""
    n = sort_valid(sample, scratch.sorter)
    x, recorded = scratch.sorter.values[:n], scratch.recorded[:0]
    if n == 0:
        for k in range(out.size):
            out[k] = math.nan
        return True
    lean = facing(x)
    if lean == 0 and not asked.size:
        out[ESTIMATE] = median(x)
        return True
    if lean < 0:
        mirror(x)
    sign, origin, radius, evidence = -1.0 if lean < 0 else 1.0, 0.0, majority_radius(x), 0.0
    if needs_reading(x, radius) and not spread_if_plain(x, scratch.sorter.spare):
        origin, count, evidence = _read(scratch, n, radius)
        recorded = scratch.recorded[:count]
    if n > prior[-1, SIZES, LARGEST]:
        radius = majority_radius(x)
        if 0 < radius < math.inf and (densest_window(x, radius, 0.0).gaps or is_peaked(x)):
            return False
    null = sign * asked[0] - origin if asked.size else math.nan
    answer(x, recorded, evidence, prior, scratch.work, null, asked[1:], precisions, out)
    turn_back(sign, origin, out)
    for i in range(precisions.size // 2 if sign < 0 else 0):
        precisions[i], precisions[n - 1 - i] = precisions[n - 1 - i], precisions[i]
    return True


@kernel
def _read(scratch: Scratch, n: int, radius: float) -> tuple[float, int, float]:
    """`unround` a sample. Returns its origin, how many values were `recorded`, and the evidence."""
    x = scratch.sorter.values[:n]
    origin = median(x) if 0 < radius < _FEW_DIGITS * abs(median(x)) else 0.0
    farther, evidence = unround(scratch.sorter, n, origin, scratch.recorded)
    return origin, n if farther else 0, evidence


@kernel
def _abreast(
    values: Floats,
    edges: Integers,
    queue: Integers,
    n: int,
    laid: bool,
    prior: Singles,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Write the estimates that `alone` would give to a `queue` of sixteen samples of n values.

    What depends on n alone is `laid` already, if the last samples had that size too.
    """
    (_, work, _, plain, spread, origins), sheet = scratch, prior[class_of(prior, n)]
    for lane in range(SINGLES):
        at, origins[lane] = lane, 0.0
        for j in range(unsigned(edges[queue[lane]]), unsigned(edges[queue[lane] + 1])):
            plain[unsigned(at)] = values[j] + 0.0
            at += SINGLES if values[j] == values[j] else 0
    if not laid:
        lay_signs(n, sheet, work.binomial, work.space)
        lay_pairs(n, sheet, work.space)
    abreast.sort_abreast(plain, n)
    abreast.face_abreast(plain, n)
    table, space, done = plain, work.space, 0  # a bit for each sample
    if not abreast.measure_abreast(plain, n, 0.0):
        table = spread
        spread_abreast(plain, n, spread)
        if not abreast.measure_abreast(spread, n, 0.0):
            done = _read_abreast(queue, n, prior, scratch, out)
    if done == (1 << SINGLES) - 1:
        return
    extent = lay_abreast(table, n, sheet, space)
    cell_sums(space, sheet, extent)
    cell_masses(space, sheet, extent)
    posteriors = moments(space, extent)
    odds = odds_abreast(table, n, posteriors, sheet, space)
    store(space, MASSES, mixed_medians(space, extent, posteriors.whole, odds))
    for lane in range(SINGLES):
        z, lean = space[MASSES + lane], plain[LEANS + lane]
        mu = origins[lane] + (table[MEDIANS + lane] + table[RADII + lane] * z)
        mu = mu if lean != 0 else plain[MEDIANS + lane]
        if not done >> lane & 1:
            out[unsigned(queue[lane]), ESTIMATE] = mu if lean > 0 else -mu


@kernel
def _read_abreast(queue: Integers, n: int, prior: Singles, scratch: Scratch, out: Floats) -> int:
    """Read the samples that have no slack, into the table `spread`, and measure that again.

    Those that must go alone get their estimates at once. Returns a bit for each of them.
    """
    sorter, work, recorded, plain, spread, origins = scratch
    x, done, changed = sorter.values[:n], 0, False
    for lane in range(SINGLES):
        if spread[SLACKS + lane] > 0 or plain[LEANS + lane] == 0:
            continue
        for rank in range(n):
            x[rank] = plain[unsigned(lane + rank * SINGLES)]
        origins[lane], count, evidence = _read(scratch, n, plain[RADII + lane])
        if count or evidence or needs_reading(x, majority_radius(x)):
            own, done = out[queue[lane]], done | 1 << lane
            answer(x, recorded[:count], evidence, prior, work, math.nan, x[:0], x[:0], own)
            turn_back(math.copysign(1.0, plain[LEANS + lane]), origins[lane], own)
        else:
            for rank in range(n):
                spread[unsigned(lane + rank * SINGLES)] = x[rank]
            changed = True
    if changed:
        abreast.measure_abreast(spread, n, 0.0)
    return done
