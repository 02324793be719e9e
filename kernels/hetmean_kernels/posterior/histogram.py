"""The model's posterior of μ, as a histogram whose edges are order statistics.

Values are standardised as z = (x − median) / MAD. With the terms ρ_b and the coefficients c_hb of
`prior`, a cell with the middle m and the width Δ has

    T_b(m) = Σ_i weight_i·ρ_b((z_i − m)² + Δ²/12),
    mass ∝ Δ·Σ_h 2^(level_h − Σ_b c_hb·(T_b(m) − T̄_b)).

Δ²/12 is the variance of μ within the cell, and T̄ the mean of T over μ in the central band. Each
level is linear in n and in the sample's shape: T̄_b/n for b < 2, and log₂((1 + |T̄_b|)/n) for the
rest. So the hypotheses' weights depend on the data, as in empirical Bayes. The construction is our
own. Sums are in float32, and log₂ is the piecewise linear `rough_log2`.

1. `make_cells` places the cells, and bins the points z_i into weighted nodes.
2. `cell_sums` computes T, which all the hypotheses share.
3. `cell_masses` computes the masses.
4. `moments`, `medians`, `quantile`, `write_cdf` and `write_precisions` summarise the posterior.

All work in one `workspace`. A row of SIMD lanes holds either sixteen cells of one sample, or one
cell of sixteen samples (`across`), and both ways give the same bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ..batches import MADS, MEDIANS
from ..compiler.jit import Floats, inlined, jitable, simd_kernel, unsigned
from ..order import count_below
from ..simd.lanes import (
    DOUBLES,
    SINGLES,
    Lanes,
    aligned,
    highest,
    load,
    load_like,
    load_row,
    splat,
    splat_row,
    store,
)
from ..simd.lanes import total as sum_of
from ..simd.vector_math import (
    LOG2_UNIT,
    absolute,
    at_least,
    at_most,
    clip,
    exp2,
    fma,
    if_positive,
    positive_part,
    rough_log2,
    scaled_log2,
    sqrt,
    squared,
)
from .prior import (
    ALL_EVEN,
    BAND,
    BY_SIZE,
    CELLS,
    COUNT,
    GROWTH,
    HEADER,
    HYPOTHESES,
    KNOTS,
    LARGEST,
    LEVEL,
    LOG_TERMS,
    MOST_HYPOTHESES,
    MOST_LEVELS,
    MOST_PAIRS,
    MOST_TERMS,
    SLOPES,
    TERMS,
    Singles,
)
from .sign_test import ESTIMATE_CUTOFF, binomial_cdf, binomial_tails

# The capacity of a workspace: nodes of a sample without known errors; rows of cells; and rows whose
# sums and densities are held at once.
MOST_NODES, MOST_CELLS, MOST_ROWS = 128, 256, 32
# The least width of a cell, in MADs: float32 has no more digits.
NARROWEST = 1e-6
# The least log₂ of a mass over the largest, which avoids the slow subnormal numbers.
LOWEST_POWER = -80.0

# The parts of the workspace, and the number of rows of lanes in each.
_PARTS = {
    "middles": MOST_CELLS,  # in: of the cells
    "widths": MOST_CELLS,  # in
    "masses": MOST_CELLS,  # out
    "tops": MOST_CELLS,  # log₂ of the unit of each cell's mass, while it is being summed
    "sums": MOST_ROWS * MOST_TERMS,
    "shape": MOST_TERMS,
    "levels": MOST_LEVELS,
    "joint": MOST_ROWS * MOST_HYPOTHESES,  # out: each hypothesis's density in each cell
    "signs": MOST_ROWS // SINGLES + 1,  # the sign test's masses, end to end
    "pair ranks": 1,  # the ranks of the gate's pairs, end to end
    "pair weights": 1,  # the square root of the number of ranks between them
    "odd": MOST_PAIRS + 1,  # inputs of the gate
    "even": MOST_PAIRS + ALL_EVEN,
}
_OFFSETS = (SINGLES * np.cumsum([0, *_PARTS.values()])).tolist()
MIDDLES, WIDTHS, MASSES, TOPS, SUMS, _SHAPE, LEVELS, JOINT = _OFFSETS[:8]
SIGNS, PAIR_RANKS, PAIR_WEIGHTS, ODD_INPUTS, EVEN_INPUTS, NODES = _OFFSETS[8:]
# The nodes come last, and each has these rows: a standardised point, or the mean of a group of
# them; the square root of its weight; with known errors, its 1/variance and the variance of its
# rounding error; and scratch.
POSITION, ROOT, INVERSE, ROUNDING, SCRATCH, NODE = range(0, 6 * SINGLES, SINGLES)


class Extent(NamedTuple):
    """How much of a workspace is in use."""

    nodes: int
    cells: int
    tails: int  # the cells beyond the central band, on each side
    size: float  # the nodes' total weight
    across: bool  # whether each lane is a sample of its own


@jitable
def new_workspace(nodes: int = MOST_NODES) -> Singles:
    return aligned(NODES + nodes * NODE, np.float32)


# ---- Steps 2 and 3: sums and masses


@simd_kernel
def cell_sums(workspace: Singles, prior_table: Singles, extent: Extent) -> None:
    """Write to SUMS the `row_sums` of all the cells."""
    for row in range(rows_of(extent)):
        row_sums(
            workspace, prior_table, extent.nodes, row, row * int(prior_table[HEADER, TERMS]), False
        )


@inlined
def row_sums(
    workspace: Singles, prior_table: Singles, nodes: int, row: int, first: int, errors: bool
) -> None:
    """Write each T_b = Σ_i weight_i·ρ_b(r_i² + width²/12), at the middles of a `row` of cells.

    They go to the rows of SUMS from `first` on. With known `errors` the cells resolve every peak,
    so a node's rounding variance replaces width²/12; each square is divided by the node's variance,
    the weights are 1, and T_0 is the number of nodes.
    """
    middles = load(workspace, MIDDLES + row * SINGLES)
    widths = load(workspace, WIDTHS + row * SINGLES)
    zero, at, end = splat(workspace, 0.0), SUMS + first * SINGLES, NODES + nodes * NODE
    cell_variances, core, tail, one = widths * widths * (1 / 12), zero, zero, zero + 1.0
    cap, offset = prior_table[KNOTS, 0], prior_table[KNOTS, 1]
    for node in range(NODES, end, NODE):
        r = load(workspace, node + POSITION) - middles
        squares = fma(r, r, load(workspace, node + ROUNDING) if errors else cell_variances)
        root = one if errors else load(workspace, node + ROOT)
        if errors:
            squares = squares * load(workspace, node + INVERSE)
        else:
            core = fma(root * root, scaled_log2(at_most(squares, cap)), core)
        tail = fma(root * root, scaled_log2(squares + offset), tail)
        store(workspace, node + SCRATCH, squares * root)
    _store_two(workspace, at, zero + nodes if errors else core * LOG2_UNIT, tail * LOG2_UNIT)
    for b in range(LOG_TERMS, int(prior_table[HEADER, TERMS]), 4):
        s0, s1 = -prior_table[KNOTS, b], -prior_table[KNOTS, b + 1]
        s2, s3 = -prior_table[KNOTS, b + 2], -prior_table[KNOTS, b + 3]
        t0 = t1 = t2 = t3 = zero
        for node in range(NODES, end, NODE):
            squares = load(workspace, node + SCRATCH)
            root = one if errors else load(workspace, node + ROOT)
            t0, t1 = _biweight(squares, root, s0, t0), _biweight(squares, root, s1, t1)
            t2, t3 = _biweight(squares, root, s2, t2), _biweight(squares, root, s3, t3)
        _store_two(workspace, at + b * SINGLES, zero - t0, zero - t1)
        _store_two(workspace, at + (b + 2) * SINGLES, zero - t2, zero - t3)


@simd_kernel
def cell_masses(workspace: Singles, prior_table: Singles, extent: Extent) -> None:
    """Write to MASSES each cell's width · Σ_h 2^(level_h − Σ_b c_hb·(T_b − T̄_b)), up to a factor.

    T̄ weights the cells by their widths. Otherwise the many narrow cells of a cluster would make
    |T̄| grow without bound as it tightens, and cancel the cluster's gain in likelihood.
    """
    terms, count = int(prior_table[HEADER, TERMS]), int(prior_table[HEADER, COUNT])
    _centre_sums(workspace, terms, extent)
    tops, size = splat(workspace, -math.inf), extent.size / prior_table[HEADER, LARGEST]
    for h in range(count):
        hypothesis = prior_table[HYPOTHESES + h]
        level = splat(workspace, hypothesis[LEVEL] + hypothesis[BY_SIZE] * size)
        for b in range(terms):
            level = fma(
                hypothesis[unsigned(SLOPES + b)], load(workspace, _SHAPE + b * SINGLES), level
            )
        store(workspace, LEVELS + h * SINGLES, level)
    for row in range(rows_of(extent)):
        tops = at_least(tops, row_joint(workspace, prior_table, row))
    tops = tops if extent.across else splat(workspace, highest(tops))
    for row in range(rows_of(extent)):
        density = row_density(workspace, count, row, tops)
        store(workspace, MASSES + row * SINGLES, density * load(workspace, WIDTHS + row * SINGLES))


@inlined
def row_joint(workspace: Singles, prior_table: Singles, row: int) -> Lanes:
    """Write to a `row` of JOINT each level_h + Σ_b c_hb·SUMS_b. Returns each lane's maximum."""
    terms, count = int(prior_table[HEADER, TERMS]), int(prior_table[HEADER, COUNT])
    tops = splat(workspace, -math.inf)
    for h in range(0, count, 4):
        at, c = LEVELS + h * SINGLES, prior_table[HYPOTHESES + h :]
        j0, j1 = load(workspace, at), load(workspace, at + SINGLES)
        j2, j3 = load(workspace, at + 2 * SINGLES), load(workspace, at + 3 * SINGLES)
        for b in range(unsigned(terms)):
            gain = load(workspace, SUMS + (row * terms + np.int64(b)) * SINGLES)
            j0, j1 = fma(c[0, b], gain, j0), fma(c[1, b], gain, j1)
            j2, j3 = fma(c[2, b], gain, j2), fma(c[3, b], gain, j3)
        _store_two(workspace, JOINT + (row * count + h) * SINGLES, j0, j1)
        _store_two(workspace, JOINT + (row * count + h + 2) * SINGLES, j2, j3)
        tops = at_least(tops, at_least(at_least(j0, j1), at_least(j2, j3)))
    return tops


@inlined
def row_density(workspace: Singles, count: int, row: int, tops: Lanes) -> Lanes:
    """Replace each j in a `row` of JOINT by 2^(j − tops). Returns their sum over the hypotheses."""
    density = splat(workspace, 0.0)
    for at in range(JOINT + row * count * SINGLES, JOINT + (row + 1) * count * SINGLES, SINGLES):
        density += store(workspace, at, exp2(at_least(load(workspace, at) - tops, LOWEST_POWER)))
    return density


@inlined
def of_cell(workspace: Singles, at: int, across: bool) -> Lanes:
    """One cell's value for each sample of a batch, or for one sample in all the lanes."""
    return load(workspace, at) if across else splat(workspace, workspace[unsigned(at)])


@inlined
def rows_of(extent: Extent) -> int:
    return extent.cells if extent.across else (extent.cells + SINGLES - 1) // SINGLES


@inlined
def _centre_sums(workspace: Singles, terms: int, extent: Extent) -> None:
    """Replace each T in SUMS by T̄ − T, and write the sample's shape to _SHAPE."""
    start, end, across = extent.tails, extent.cells - extent.tails, extent.across
    inverse_size, span, stride = 1 / extent.size, splat(workspace, 0.0), SINGLES if across else 1
    for cell in range(start, end):  # in one order, for the same bits
        span += of_cell(workspace, WIDTHS + cell * stride, across)
    inverse = 1.0 / span
    for b in range(terms):
        mean, first, step = splat(workspace, 0.0), SUMS + b * SINGLES, terms * SINGLES
        for cell in range(start, end):
            at = cell * step if across else cell // SINGLES * step + cell % SINGLES
            width = of_cell(workspace, WIDTHS + cell * stride, across)
            mean = fma(width, of_cell(workspace, first + at, across), mean)
        mean *= inverse
        for row in range(rows_of(extent)):
            store(workspace, first + row * step, mean - load(workspace, first + row * step))
        shape = (
            mean * inverse_size
            if b < LOG_TERMS
            else rough_log2(fma(absolute(mean), inverse_size, inverse_size))
        )
        store(workspace, _SHAPE + b * SINGLES, shape)


@inlined
def _biweight(squares: Lanes, root: Lanes, inverse: float, sums: Lanes) -> Lanes:
    """sums + weight·max(1 − r²/s², 0)², given root = √weight, squares = root·r² and −1/s²."""
    height = positive_part(fma(squares, inverse, root))
    return fma(height, height, sums)


@inlined
def _store_two(workspace: Singles, at: int, first: Lanes, second: Lanes) -> None:
    store(workspace, at, first)
    store(workspace, at + SINGLES, second)


# ---- Step 1: cells and nodes


# The central cells lie within this many MADs of the median, so no minority can cause a breakdown.
REACH = 4.0
# Points are clipped to this many MADs, so that no gross outlier gives a shape unknown to the prior.
FARTHEST = 1e3
# For intervals: the number of cells added on each side; the first one's width as a share of the
# band; and g, where each is 1 + g/n^0.6 times the last, as the posterior's tails fall faster at
# larger n.
TAIL_CELLS, _FIRST_TAIL, _TAIL_GROWTH = 8, 1 / 12, 6.0
# Up to this size the cells are the gaps between values, and each value is a node.
SMALL_SAMPLE = 32
# A group holds at most this share of the points beyond it, and this share of half the band.
_OF_THE_REST, _OF_THE_BAND = 0.4, 0.5
# A point's weight in a group that starts at z falls linearly from 1, at this many times 1 + |z|
# from there, to 0 at twice that distance.
_GROUP_REACH = 0.5


class LocationScale(NamedTuple):
    """A value x is standardised as (x − median) / mad."""

    median: float
    mad: float


class SortedView(NamedTuple):
    """One sorted sample, whose median is a scalar; or a batch, with a row of medians."""

    x: Floats
    n: int
    medians: Lanes
    inverses: Lanes  # 1 / MAD
    across: bool


@inlined
def single_view(x: Floats, frame: LocationScale) -> SortedView:
    return SortedView(x, x.size, frame.median, 1 / frame.mad, False)


@inlined
def batch_view(table: Floats, n: int) -> SortedView:
    """Requires `describe_across` to have run on the `table`."""
    return SortedView(table, n, load_row(table, MEDIANS), 1.0 / load_row(table, MADS), True)


@inlined
def ranks_per_value(prior_table: Singles, n: int) -> float:
    """max(n / LARGEST, 1): a larger sample is summarised as one of LARGEST values."""
    largest = prior_table[HEADER, LARGEST]
    return float(n / largest) if n > largest else 1.0


@inlined
def half_band(prior_table: Singles, n: int) -> float:
    """The half-width of the central band in ranks, so rounded that it ends on a whole rank."""
    beyond = 0.5 * (n - 1) - float(prior_table[HEADER, BAND]) * math.sqrt(
        n * ranks_per_value(prior_table, n)
    )
    return 0.5 * (n - 1) - float(math.ceil(at_least(beyond, 0.0)))


@inlined
def cell_count(prior_table: Singles, n: int) -> int:
    return int(2 * half_band(prior_table, n) if n <= SMALL_SAMPLE else prior_table[HEADER, CELLS])


@inlined
def middle_rank(n: int) -> float:
    return 0.5 * (n - 1) if n <= SMALL_SAMPLE else float((n - 1) // 2)


@simd_kernel
def make_cells(
    x: Floats,
    frame: LocationScale,
    centre: float,
    prior_table: Singles,
    tails: int,
    workspace: Singles,
) -> Extent:
    """Write NODES, MIDDLES and WIDTHS: cells around the rank `centre`, and `tails` on each side."""
    return _cells_and_nodes(single_view(x, frame), centre, prior_table, tails, workspace)


@simd_kernel
def make_cells_across(table: Floats, n: int, prior_table: Singles, workspace: Singles) -> Extent:
    """As `make_cells` for a batch, around the median and with no tails."""
    return _cells_and_nodes(batch_view(table, n), middle_rank(n), prior_table, 0, workspace)


class Band(NamedTuple):
    """The central ranks, centre ± half, and their cells."""

    n: int
    centre: float
    half: float
    cells: int
    slope: float  # such that a cell at the centre spans at most one value of the summarised sample


@inlined
def _band(prior_table: Singles, n: int, centre: float) -> Band:
    cells, half = cell_count(prior_table, n), half_band(prior_table, n)
    return Band(
        n, centre, half, cells, at_most(0.5 * cells * ranks_per_value(prior_table, n) / half, 1.0)
    )


@inlined
def _edge_rank(band: Band, edge: int) -> int:
    """The rank of a cell's edge: centre + half·(a·t + (1 − a)·t³), for the slope a and |t| ≤ 1."""
    n, centre, half, cells, slope = band
    if n <= SMALL_SAMPLE:
        return int(centre - half) + edge
    t = edge * (2 / cells) - 1
    return int(clip(centre + half * t * (slope + (1 - slope) * t * t), 0.0, n - 1.0) + 0.5)


@inlined
def standardised(view: SortedView, rank: int, limit: float) -> Lanes:
    """(x[rank] − median) / MAD, clipped to ± `limit`."""
    values = load_like(view.x, rank * SINGLES if view.across else rank, view.medians)
    return clip((values - view.medians) * view.inverses, -limit, limit)


@inlined
def _cells_and_nodes(
    view: SortedView, centre: float, prior_table: Singles, tails: int, workspace: Singles
) -> Extent:
    band = _band(prior_table, view.n, centre)
    cells = _write_cells(view, band, prior_table, tails, workspace)
    nodes = _gather_nodes(view, band, prior_table, workspace)
    return Extent(nodes, cells, tails, view.n / ranks_per_value(prior_table, view.n), view.across)


@inlined
def _write_cells(
    view: SortedView, band: Band, prior_table: Singles, tails: int, workspace: Singles
) -> int:
    n, inner = view.n, band.cells
    low = standardised(view, _edge_rank(band, 0), REACH)
    high = standardised(view, _edge_rank(band, inner), REACH)
    width, growth = _FIRST_TAIL * (high - low), 1.0
    if tails:
        growth += _TAIL_GROWTH * math.pow(n / ranks_per_value(prior_table, n), -0.6)
        low = low - width * ((math.pow(growth, float(tails)) - 1) / (growth - 1))
    for cell in range(inner + 2 * tails):
        k = cell - tails
        if -1 <= k < inner:
            high = standardised(view, _edge_rank(band, k + 1), REACH)
        else:
            high = low + width * math.pow(growth, float(-1 - k if k < 0 else k - inner))
        at = cell * SINGLES if view.across else cell  # one sample's last cell pads its row
        store(workspace, MIDDLES + at, splat_row(view.x, 0.5 * (low + high)))
        store(workspace, WIDTHS + at, splat_row(view.x, at_least(high - low, NARROWEST)))
        low = high
    return inner + 2 * tails


@inlined
def _gather_nodes(view: SortedView, band: Band, prior_table: Singles, workspace: Singles) -> int:
    """Write to NODES the means of groups of points, which grow away from the centre.

    A point far beyond the start of its group passes its weight to the next, so as not to bias the
    mean. Returns the number of nodes.
    """
    n, per_value, nodes = view.n, ranks_per_value(prior_table, view.n), 0
    if n <= SMALL_SAMPLE:  # each point is a node
        for rank in range(n):
            at = NODES + rank * NODE
            store(workspace, at + POSITION, splat_row(view.x, standardised(view, rank, FARTHEST)))
            store(workspace, at + ROOT, splat_row(view.x, 1.0))
        return n
    least, most, split = int(per_value), int(_OF_THE_BAND * band.half), int(band.centre + 1)
    # Fixed-point arithmetic keeps the group sizes off the critical path.
    growth = int(prior_table[HEADER, GROWTH] * 256)
    for step in (1, -1):
        rank, available, done = (
            split if step > 0 else split - 1,
            n - split if step > 0 else split,
            0,
        )
        passed = 0.0 * view.inverses
        while done < available:
            rest = int(_OF_THE_REST * 256) * (available - done) >> 8
            size = min(max(min(least + (growth * done >> 8), rest, most), least), available - done)
            mean, kept = standardised(view, rank, FARTHEST), 0.0 * passed + 1.0
            if size > 1:
                offsets, inverse = (
                    0.0 * kept,
                    step / fma(absolute(mean), _GROUP_REACH, _GROUP_REACH),
                )
                # Only a sample too large for a batch takes its points several at a time.
                whole = (size - 1) & -DOUBLES if per_value > 1 and not view.across else 0
                if whole:
                    first = rank + 1 if step > 0 else rank - whole
                    sums = _group_sums(view.x[first : first + whole], view, mean, inverse)
                    offsets, kept = offsets + sums[0], kept + sums[1]
                for i in range(1 + whole, size):
                    offset = standardised(view, rank + i * step, FARTHEST) - mean
                    share = clip(2.0 - offset * inverse, 0.0, 1.0)
                    offsets, kept = fma(share, offset, offsets), kept + share
                mean = mean + offsets / kept
            at = NODES + nodes * NODE
            store(workspace, at + POSITION, splat_row(view.x, mean))
            store(workspace, at + ROOT, splat_row(view.x, (kept + passed) * (1 / per_value)))
            store(workspace, at + ROOT, sqrt(load_row(workspace, at + ROOT)))
            passed = size - kept
            nodes, done, rank = nodes + 1, done + size, rank + size * step
    return nodes


@inlined
def _group_sums(x: Floats, view: SortedView, start: Lanes, inverse: Lanes) -> tuple[float, float]:
    """The weighted sum of the offsets from `start`, and the sum of the weights, for one sample."""
    median, scale = highest(splat_row(x, view.medians)), highest(splat_row(x, view.inverses))
    origin, slope = highest(splat_row(x, start)), highest(splat_row(x, inverse))
    offsets = kept = splat(x, 0.0)
    for i in range(0, x.size, DOUBLES):
        offset = clip((load(x, i) - median) * scale, -FARTHEST, FARTHEST) - origin
        share = clip(2.0 - offset * slope, 0.0, 1.0)
        offsets, kept = fma(share, offset, offsets), kept + share
    return sum_of(offsets), sum_of(kept)


# ---- Step 4: moments and quantiles


# The least mass, so that its square is not subnormal, which is slow.
_LEAST_MASS = 1e-18


class Moments(NamedTuple):
    """Of the histogram in each lane, without its tail cells."""

    total: Lanes  # the total mass
    mean: Lanes
    variance: Lanes
    density: Lanes  # ∫p², the posterior mean of the posterior density p


@inlined
def moments(workspace: Singles, extent: Extent) -> Moments:
    total = first = second = squares = splat(workspace, 0.0)
    for cell in range(extent.tails, extent.cells - extent.tails):
        mass = at_least(_of(workspace, MASSES, cell, extent), _LEAST_MASS)
        middle = _of(workspace, MIDDLES, cell, extent)
        total, moment = total + mass, mass * middle
        first, second = first + moment, fma(moment, middle, second)
        squares = fma(mass, mass / _of(workspace, WIDTHS, cell, extent), squares)
    inverse = 1.0 / total
    mean = first * inverse
    return Moments(total, mean, second * inverse - mean * mean, squares * inverse * inverse)


@inlined
def medians(workspace: Singles, extent: Extent) -> Lanes:
    """The median of the histogram in each lane, without its tail cells."""
    half = splat(workspace, 0.0)
    for cell in range(extent.tails, extent.cells - extent.tails):
        half = fma(_of(workspace, MASSES, cell, extent), 0.5, half)
    return _invert_cdf(workspace, extent, half, half, False)


@inlined
def mixed_medians(workspace: Singles, extent: Extent, total: Lanes, odds: Lanes) -> Lanes:
    """As `medians`, of the histogram mixed at these `odds` with the `sign_test_masses`."""
    return _invert_cdf(workspace, extent, fma(odds, 0.5, workspace[SIGNS]), odds / total, True)


@simd_kernel
def sign_test_masses(n: int, prior_table: Singles, room: Floats, workspace: Singles) -> None:
    """Write to SIGNS the sign test's mass from the first cell up to its median, and in each cell.

    The cells lie around the middle rank, and have no tails.
    """
    band = _band(prior_table, n, middle_rank(n))
    tails = room[: binomial_tails(n, ESTIMATE_CUTOFF, room)]
    below = binomial_cdf(tails, n, _edge_rank(band, 0))
    workspace[SIGNS] = 0.5 - below
    for edge in range(1, band.cells + 1):
        above = binomial_cdf(tails, n, _edge_rank(band, edge))
        workspace[SIGNS + edge], below = above - below, above


@simd_kernel
def quantile(workspace: Singles, cells: int, probability: float, step: int) -> float:
    """A quantile of one sample, whose cells lie `step` apart; in float64, for far tails."""
    left, at = 0.0, 0
    for cell in range(cells):
        left += probability * workspace[MASSES + cell * step]
    while at < (cells - 1) * step and left > workspace[MASSES + at]:
        left, at = left - workspace[MASSES + at], at + step
    share = at_most(left / workspace[MASSES + at], 1.0)
    return float(workspace[MIDDLES + at] + (share - 0.5) * workspace[WIDTHS + at])


@simd_kernel
def write_cdf(workspace: Singles, edges: Floats, below: Floats) -> None:
    """Write the `edges` of one sample's cells, and the probability `below` each."""
    edges[0], below[0] = workspace[MIDDLES] - 0.5 * workspace[WIDTHS], 0.0
    for cell in range(edges.size - 1):
        edges[cell + 1] = at_least(
            workspace[MIDDLES + cell] + 0.5 * workspace[WIDTHS + cell], edges[cell]
        )
        below[cell + 1] = below[cell] + workspace[MASSES + cell]
    for k in range(below.size):
        below[k] /= below[-1]


@inlined
def _of(workspace: Singles, part: int, cell: int, extent: Extent) -> Lanes:
    return of_cell(workspace, part + (cell * SINGLES if extent.across else cell), extent.across)


@inlined
def _invert_cdf(
    workspace: Singles, extent: Extent, left: Lanes, scale: Lanes, mixed: bool
) -> Lanes:
    """The μ at which the cumulative mass reaches `left`.

    If `mixed`, a cell's mass is `scale` times the model's, plus the sign test's.
    """
    inside = mass = width = middle = left
    for cell in range(extent.tails, extent.cells - extent.tails):
        cell_mass = _of(workspace, MASSES, cell, extent)
        cell_mass = (
            fma(cell_mass, scale, workspace[unsigned(SIGNS + 1 + cell)]) if mixed else cell_mass
        )
        inside, mass = if_positive(left, left, inside), if_positive(left, cell_mass, mass)
        width = if_positive(left, _of(workspace, WIDTHS, cell, extent), width)
        middle = if_positive(left, _of(workspace, MIDDLES, cell, extent), middle)
        left = left - cell_mass
    return fma(at_most(inside / mass, 1.0) - 0.5, width, middle)


# ---- The posterior precision of each value


# The uncertainty of μ is half the length of the interval with this probability in each tail.
_TAIL = 0.025


@simd_kernel
def write_precisions(
    x: Floats,
    frame: LocationScale,
    mu: float,
    edges: Floats,
    below: Floats,
    prior_table: Singles,
    workspace: Singles,
    out: Floats,
) -> None:
    """Write to `out`, unless it is empty, E[1/σ² | r] ∝ Σ c_b·dρ_b/dr² for each value.

    Each c_b is its posterior mean over the hypotheses, from JOINT in the cell of μ. The likelihood
    may be tempered, so the result is scaled until r²/σ² has a mean of 1. Each |r| is at least the
    uncertainty of μ, or a value that lay on μ would seem exact. A gross outlier, which the
    hypotheses ignore, still gets a σ of about its own |r|. `edges` and `below` are from
    `write_cdf`.
    """
    if not out.size:
        return
    count, total = int(prior_table[HEADER, COUNT]), 0.0
    cell = min(max(count_below(edges, mu), 1), edges.size - 1) - 1
    shares = workspace[JOINT + cell // SINGLES * count * SINGLES + cell % SINGLES :]
    centre = frame.median + frame.mad * mu
    low, high = edges[count_below(below, _TAIL) - 1], edges[count_below(below, 1 - _TAIL)]
    least_residual = (
        0.5 * frame.mad * (high - low) / math.sqrt(ranks_per_value(prior_table, x.size))
    )
    for i in range(out.size):
        out[i] = 0.0
    for b in range(int(prior_table[HEADER, TERMS])):
        c, knot = 0.0, prior_table[KNOTS, b]
        for h in range(count):
            c = fma(shares[h * SINGLES], prior_table[HYPOTHESES + h, b], c)
        for i in range(out.size):
            square = squared(at_least(abs(x[i] - centre), least_residual) / frame.mad)
            if b >= LOG_TERMS:
                slope = 2 * math.log(2) * knot * at_least(1 - square * knot, 0.0)
            else:
                slope = 1 / (square + knot) if b else (square < knot) / at_least(square, 1e-300)
            out[i] += c * slope
            total += c * slope * square if square < math.inf else 0.0
    for i in range(out.size):
        outlier_precision = 0.5 / (squared((x[i] - centre) / frame.mad) + squared(REACH))
        out[i] = at_least(out[i] / total * out.size, outlier_precision) / frame.mad / frame.mad
