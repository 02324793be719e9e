"""The blur of each value in a batch: the noise of its recording, which no agreement can undercut.

Each sample is read on its own, and a table of samples may show more than any one of them.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, kernel
from hetmean_kernels.samples.order import count_below, majority_radius
from hetmean_kernels.samples.recording.lattice import is_on_lattice
from hetmean_kernels.samples.recording.reading import BLUR, read_recording, rounding_step, work_for
from hetmean_kernels.samples.sorting import room_for, sort_valid, sorter_in
from hetmean_kernels.samples.standard import valid_size
from hetmean_kernels.samples.windows import needs_reading
from hetmean_kernels.simd.vector_math import at_least

from .batch import Batch
from .habits import Habits

# Equal values whose step is unknown are taken to be rounded with noise of this many of their bars.
_TIED_BLUR = 0.5
# Under noise with a cusp, as Laplace's, the bias is up to this many steps for each unit of excess.
_BIAS = 0.35


def tied(batch: Batch) -> Floats:
    """The values, with each false clump as a run of ties."""
    return _read(batch, Habits())[0]


def blurs(batch: Batch, habits: Habits) -> Floats:
    """Where the batch has reported bars, those limit the blur of ties that lie on no lattice."""
    _, widths, steps = _read(batch, habits)
    if habits.default_width:
        widths[np.abs(batch.values - habits.default) <= habits.jitter] = habits.default_width
    steps = np.repeat(BLUR * steps, batch.lengths())
    if batch.bars is None:
        widths[widths == math.inf] = habits.step or habits.spread
        return np.maximum(BLUR * widths, steps)
    filled, typicals = batch.with_all_bars()
    assert filled.bars is not None
    of_ties = np.fmin(BLUR * widths, _TIED_BLUR * filled.bars)
    return np.maximum(of_ties, beyond_bars(steps, np.repeat(typicals, batch.lengths())))


def rounding_bias(values: Floats) -> float:
    """The likely size of the bias that rounding leaves in one sample's centre, however large it is.

    That comes from detail finer than a step, which no count shows. The nearest thing that they do
    show is the excess of even steps over odd ones, which smooth noise does not have.
    """
    sorter = sorter_in(room_for(values.size))
    x = sorter.values[: sort_valid(np.array(values), sorter)]
    if not (x.size and needs_reading(x, majority_radius(x))):
        return 0.0
    read_recording(x, sorter.spare)
    if not (step := rounding_step(x, sorter.spare)) > 0:
        return 0.0
    with np.errstate(invalid="ignore", over="ignore"):
        excess = np.nanmean(np.cos(np.pi * ((x - x[x.size // 2]) / step)))
    return _BIAS * step * abs(float(excess))


def beyond_bars(blur: Floats, typical: Floats | float) -> Floats:
    """The blur of a lattice if it exceeds the typical bar, which then left it out; or else 0.

    Round numbers with honest bars lie on a lattice too.
    """
    return np.where(blur > typical, blur, 0.0)


def _read(batch: Batch, habits: Habits) -> tuple[Floats, Floats, Floats]:
    """The tied values and their widths, in the batch's order, and each sample's rounding step."""
    values, widths, steps = (
        np.array(batch.values),
        np.zeros(batch.values.size),
        np.zeros(batch.count),
    )
    longest = int(batch.lengths().max(initial=0))
    scratch, shared = (np.empty(longest), work_for(longest)), (habits.step, habits.jitter)
    _read_batch(
        values,
        batch.ordered(),
        batch.edges,
        shared,
        batch.bars is not None,
        scratch,
        widths,
        steps,
    )
    return values, widths, steps


@kernel
def _read_batch(
    values: Floats,
    ordered: Floats,
    edges: Integers,
    shared: tuple[float, float],
    own_steps: bool,
    scratch: tuple[Floats, Floats],
    widths: Floats,
    steps: Floats,
) -> None:
    """Tie the false clumps of `values`, and write each value's width and each sample's step.

    The width of a majority whose step is unknown is infinite.
    """
    for i in range(edges.size - 1):
        x = ordered[edges[i] : edges[i + 1]]
        x = x[: valid_size(x)]
        own, work = scratch[0][: x.size], scratch[1]
        if x.size == 0:
            continue
        if needs_reading(x, majority_radius(x)):
            for j in range(x.size):
                own[j] = x[j]
            code = read_recording(own, work)
            for j in range(edges[i], edges[i + 1]):
                if not math.isnan(values[j]):
                    rank = count_below(x, values[j])
                    values[j] = own[rank]
                    widths[j] = math.inf if own[rank] == code and work[rank] == 0 else work[rank]
            steps[i] = rounding_step(own, work) if own_steps else 0.0
        if shared[0] > 0 and is_on_lattice(x, *shared):
            steps[i] = at_least(steps[i], shared[0])
