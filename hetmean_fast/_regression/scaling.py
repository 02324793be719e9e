"""Learning each row's scale s(x), in turns with a pilot plane through the rows divided by it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.recording.reading import BLUR

from . import laws, leverage, tuning
from .plane import Problem, settled
from .standard import Standard
from .start import Start

# No row's ln s is farther than this from the median, so that the plane keeps its digits.
_REACH = 10.0


class Scaled(NamedTuple):
    scales: Floats  # of all the rows, about 1
    kept: NDArray[np.bool_]
    problem: Problem  # the kept rows over their scales, in an orthonormal basis
    coef: Floats


def unscaled(start: Start) -> Scaled:
    return Scaled(np.ones(start.kept.size), start.kept, start.problem, start.coef)


def follow(rows: Standard, start: Start, base: Floats | None = None) -> Scaled | None:
    """The rows over their scales, or None if those follow nothing. They multiply any `base`.

    Rows that are far out in x and off the plane may be wrong, or just where the noise is large.
    They are let in if the others' law expects them so far off, or if they lie on both sides of
    a plane that they have not drawn to themselves.
    """
    if start.floor:  # the mean bends, and the noise about it is even
        return None
    problem, coef = start.problem, start.coef
    if base is not None:
        problem = start.whole.divided(base).rows(start.kept).orthonormal()
        coef = problem.factor @ start.problem.standard(coef)
    plane = problem.standard(settled(problem, coef, start.resolution))
    found = _turns(rows, start, base, start.kept, problem, plane)
    if start.kept.all():
        return found
    aside, whole = ~start.kept, start.whole if base is None else start.whole.divided(base)
    if not (every := _turns(rows, start, base, aside | True, whole.orthonormal(), plane)):
        return found
    if found:
        plane = found.problem.standard(found.coef)
    sizes = np.abs(whole.residuals(plane)) / (found.scales if found else 1.0)
    if np.median(sizes[aside]) < tuning.PLAUSIBLE * np.median(sizes[start.kept]):
        return every
    suspects = every.problem.rows(aside)
    planes = suspects.factor @ plane, every.coef
    before, after = (np.median(np.abs(suspects.residuals(each))) for each in planes)
    drawn = before > tuning.DRAWN * after
    return found if drawn or leverage.take_sides(suspects, every.coef) else every


def _turns(
    rows: Standard,
    start: Start,
    base: Floats | None,
    kept: NDArray[np.bool_],
    problem: Problem,
    plane: Floats,
) -> Scaled | None:
    """From the `kept` rows over their `base`, as a `problem`, and a plane in standard columns."""
    if not (drivers := Drivers(rows)).columns.size:
        return None
    glance = slice(None, None, problem.basis.size // tuning.LAW_VALUES + 1)
    places, whole = np.flatnonzero(kept)[glance], start.whole
    seen, floor = whole.rows(places), max(BLUR * start.step, start.resolution)
    logs, found = np.zeros(kept.size), None
    for _ in range(tuning.MOST_TURNS):
        # Each row is measured from the plane through the others, and counts as far as they fix it.
        free = np.maximum(1 - (problem.basis[:, glance] ** 2).sum(axis=0), 1e-9)
        sizes = np.sqrt(seen.sizes(seen.residuals(plane) / free) ** 2 + floor**2)
        sizes = sizes if base is None else sizes / base[places]
        counts = np.minimum(seen.shared(free), free)
        law = laws.learn(drivers.of(seen, plane), drivers.continuous, sizes, counts)
        if law is None:
            return None
        before, logs = logs, drivers.logs(law, plane)
        scales = np.exp(logs)
        problem = whole.divided(scales if base is None else scales * base).rows(kept).orthonormal()
        coef = settled(problem, problem.factor @ plane, start.resolution)
        found, plane = Scaled(scales, kept, problem, coef), problem.standard(coef)
        if np.ptp(logs - before) < tuning.SMALL_MOVE / np.sqrt(places.size):
            break
    return found


class Drivers:
    """The predictors that vary and the fitted level, each measured from the user's own zero."""

    def __init__(self, rows: Standard) -> None:
        self._whole, basis = rows.problem, rows.problem.basis
        constant = not rows.continuous[0] and (basis[0] == basis[0, 0]).all()
        self.columns = np.arange(int(constant), len(basis))
        self._zeros = (rows.centres / rows.spreads)[self.columns], rows.level / rows.unit
        varied = self.columns.size > 1 or rows.continuous.any()
        self.continuous = np.append(rows.continuous[self.columns], varied)

    def of(self, some: Problem, plane: Floats) -> Floats:
        predictors = some.basis[self.columns] + self._zeros[0][:, None]
        return np.concatenate([predictors, self._level(some, plane)[None]])

    def logs(self, law: laws.Law, plane: Floats) -> Floats:
        """ln s for all the rows."""
        logs = np.zeros(self._whole.y.size)
        for j in range(len(law.slopes)):
            if j < self.columns.size:
                logs += law.part(j, self._whole.basis[self.columns[j]] + self._zeros[0][j])
            else:
                logs += law.part(j, self._level(self._whole, plane))
        logs -= np.partition(logs, logs.size // 2)[logs.size // 2]
        return logs.clip(-_REACH, _REACH)

    def _level(self, some: Problem, plane: Floats) -> Floats:
        """Worked out from x alone, lest its last digits tell of the residual."""
        return some._replace(y=np.full(some.y.size, self._zeros[1])).residuals(-plane)
