"""The one reading of a sorted sample, which every call shares."""

import numpy as np

from ...compiler.jit import Floats, jitable, kernel
from ..order import BAND_DEVIATIONS
from ..sorting import Sorter, sort_valid
from .clumps import tie_false_clumps
from .lattice import NEIGHBOURS, step_at
from .plain import spread_if_plain
from .runs import clump_end, clump_start, spread_runs
from .ties import spread_ties, tie_widths

# A rounded value is blurred by this many widths: a little over its noise, so that ties never gain.
BLUR = 0.35


@jitable
def work_for(size: int) -> Floats:
    """The scratch that a sample of up to `size` values needs."""
    return np.empty(size + 2 * NEIGHBOURS)


@kernel
def read_recording(x: Floats, work: Floats) -> float:
    """Make ties of the false clumps in `x`, and write each value's width to work[: x.size].

    Returns the value that repeats like a code, or NaN.
    """
    tie_false_clumps(x, BAND_DEVIATIONS, work)
    return tie_widths(x, work)


@kernel
def unround(sorter: Sorter, n: int, origin: float, recorded: Floats) -> bool:
    """Spread the ties and false clumps of the n values that a sorter has sorted, in place.

    They are then measured from the `origin`. Returns whether there is a code, or any passed others,
    as those of a heap do. If so, `recorded` has them spread no farther than keeps their ranks.
    """
    x = sorter.values[:n]
    tie_false_clumps(x, BAND_DEVIATIONS, sorter.spare)
    for i in range(n):
        x[i] = recorded[i] = x[i] - origin
    if spread_if_plain(x, sorter.spare):
        return False
    code = tie_widths(x, sorter.spare)
    passed = spread_ties(x, sorter.spare) or code == code
    if passed:
        sort_valid(x, sorter)
        spread_runs(recorded[:n])
    return passed


@kernel
def rounding_step(x: Floats, work: Floats) -> float:
    """The step of the lattice that the central values lie on, or 0. `x` has been read."""
    first = clump_start(x, x.size // 2, 0.0)
    return step_at(x, first, clump_end(x, first, 0.0), work)
