"""Reading the recording of each sample in a batch: its false clumps, its ties and its step."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point
from hetmean_kernels.samples.order import count_below, majority_radius
from hetmean_kernels.samples.recording.reading import read_recording, rounding_step
from hetmean_kernels.samples.sorting import room_for, sort_valid, sorter_in
from hetmean_kernels.samples.windows import needs_reading

from . import tuning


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
    return tuning.ROUNDING_BIAS * step * abs(float(excess))


def beyond_bars(blur: Floats, typical: Floats | float) -> Floats:
    """The blur of a lattice if it exceeds the typical bar, which then left it out; or else 0.

    Round numbers with honest bars lie on a lattice too.
    """
    return np.where(blur > typical, blur, 0.0)


@entry_point(1.0, lambda values, edges, chosen, *_: 1e-3 * chosen.size)
def read(values: Floats, edges: Integers, chosen: Integers, widths: Floats, steps: Floats) -> None:
    """Write each value's width and each sample's step.

    The width of a majority whose step is unknown is infinite.
    """
    longest = 0
    for i in chosen:
        longest = max(longest, edges[i + 1] - edges[i])
    sorter, copy, work = sorter_in(room_for(longest)), np.empty(longest), np.empty(longest)
    for i in chosen:
        x = sorter.values[: sort_valid(values[edges[i] : edges[i + 1]], sorter)]
        if not (x.size and needs_reading(x, majority_radius(x))):
            continue
        own = copy[: x.size]
        for j in range(x.size):
            own[j] = x[j]
        code = read_recording(own, work)
        for j in range(edges[i], edges[i + 1]):
            if not math.isnan(values[j]):
                rank = count_below(x, values[j])
                widths[j] = math.inf if own[rank] == code and work[rank] == 0 else work[rank]
        steps[i] = rounding_step(own, work)
