"""The tables made from a study's results: performance measures, with Monte Carlo standard errors.

For the formulas see Morris, White and Crowther (2019), "Using simulation studies to evaluate
statistical methods", Statistics in Medicine 38, 2074–2102, table 6.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hetmean_kernels.compiler.jit import Floats

from .._runtime.output import write_csv
from .study import Results, Study

SUMMARY_COLUMNS = (
    "scenario",
    "n",
    "estimator",
    "repeats",
    "mean_abs_error",
    "standard_error",
    "failures",
)


def _mean(values: Floats) -> tuple[float, float]:
    """The mean and its standard error. Scaling by a power of 2 spares the squares an overflow."""
    if values.size < 2:
        return float(values[0]) if values.size else math.nan, math.nan
    scale = _scale(values)
    scaled = values / scale
    return float(scale * scaled.mean()), float(scale * scaled.std(ddof=1) / math.sqrt(values.size))


def _scale(values: Floats) -> float:
    return math.ldexp(0.5, math.frexp(np.abs(values).max(initial=0))[1])


def _rmse(errors: Floats) -> tuple[float, float]:
    """Its standard error follows from that of the mean square by the delta method."""
    scale = _scale(errors)
    mean_square, standard_error = _mean((errors / scale) ** 2)
    root = math.sqrt(mean_square)
    return scale * root, scale * standard_error / (2 * root or 1)


def _coverage(ends: Floats) -> tuple[float, float]:
    share, _ = _mean(((ends[:, 0] <= 0) & (ends[:, 1] >= 0)).astype(np.float64))
    return share, math.sqrt(share * (1 - share) / len(ends)) if len(ends) > 1 else math.nan


def _length(ends: Floats) -> tuple[float, float]:
    return _mean(ends[:, 1] - ends[:, 0])


_OF_ERRORS = {"bias": _mean, "rmse": _rmse}
OF_INTERVALS = {"coverage": _coverage, "length": _length}
MEASURES = (*_OF_ERRORS, *OF_INTERVALS)


def summarise(
    study: Study, results: Sequence[Results], measures: Sequence[str] = ()
) -> pd.DataFrame:
    """A row for each arm and estimator. The averages are over the repeats that did not fail."""
    rows = []
    for arm, result in zip(study.arms, results, strict=True):
        for column, name in enumerate(arm.estimators):
            errors, ends = result.valid(column)
            row = [arm.label, arm.n, name, study.repeats, *_mean(np.abs(errors))]
            row.append(study.repeats - errors.size)
            for measure in measures:
                of_errors = _OF_ERRORS.get(measure)
                row += of_errors(errors) if of_errors else OF_INTERVALS[measure](ends)
            rows.append(row)
    added = [measure + suffix for measure in measures for suffix in ("", "_se")]
    return pd.DataFrame(rows, columns=[*SUMMARY_COLUMNS, *added])


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    write_csv(path, list(frame.columns), frame.itertuples(index=False))


def write_errors(path: Path, study: Study, results: Sequence[Results]) -> None:
    ends = () if study.confidence_level is None else ("low", "high")

    def rows() -> Iterator[tuple[object, ...]]:
        for arm, result in zip(study.arms, results, strict=True):
            for repeat, table in enumerate(
                np.dstack([result.errors, result.ends[..., : len(ends)]])
            ):
                for name, numbers in zip(arm.estimators, table.tolist(), strict=True):
                    yield arm.label, arm.n, repeat, name, *numbers

    write_csv(path, ("scenario", "n", "repeat", "estimator", "error", *ends), rows())
