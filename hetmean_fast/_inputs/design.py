"""The predictors and response of a regression, with their names, checked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .arrays import masked_floats, real_array
from .bars import checked_bars
from .limits import LARGEST_VALUE
from .slices import Slices

INTERCEPT = "intercept"


class Predictors(NamedTuple):
    columns: Floats  # a row for each column; NaN where a value is missing or masked
    names: list[str]
    named: bool  # whether the names are the user's
    masked: NDArray[np.bool_]  # for each row of the data


class Design(NamedTuple):
    """The complete rows of the data, with the intercept's ones as the first column."""

    columns: Floats
    y: Floats
    bars: Floats | None
    names: list[str]
    intercept: bool
    used: NDArray[np.bool_]  # which of the user's rows these are
    named: bool
    response: str


def predictors(x: Any) -> Predictors:
    """From an array, a Series, a DataFrame or a mapping of names to columns."""
    if hasattr(x, "columns") or isinstance(x, dict):
        items = x.items() if hasattr(x, "items") else ((name, x[name]) for name in x.columns)
        pairs = [(str(name), _column(column, f"column {str(name)!r}")) for name, column in items]
        if len({column.shape for _, (column, _) in pairs}) > 1:
            raise ValueError("the columns of X have unequal lengths")
        count = pairs[0][1][0].size if pairs else len(x)
        columns = np.array([column for _, (column, _) in pairs]).reshape(len(pairs), count)
        masked = np.any([np.zeros(count, bool), *(mask for _, (_, mask) in pairs)], axis=0)
        return Predictors(columns, [name for name, _ in pairs], True, masked)
    array, mask, _ = real_array(x, "X", times=True)
    if array.ndim == 1:
        name, (column, masked) = getattr(x, "name", None), _column(x, "X")
        return Predictors(column[None], ["x0" if name is None else str(name)], False, masked)
    if array.ndim != 2:
        raise ValueError(f"X must have one or two dimensions, but has shape {array.shape}")
    columns = np.array(_numbers(array).T, np.float64, order="C")
    if mask is not None:
        columns[mask.T] = np.nan
    masked = np.zeros(len(array), bool) if mask is None else np.asarray(mask.any(axis=1))
    return Predictors(columns, [f"x{k}" for k in range(len(columns))], False, masked)


def checked_design(x: Any, y: Any, errors: Any, intercept: bool, nan_policy: str) -> Design:
    """If a NaN propagates, the design has no rows."""
    columns, names, named, masked = predictors(x)
    data = real_array(y, "y")
    if data.array.ndim == 2 and data.array.shape[1] == 1:
        data = data._replace(
            array=data.array[:, 0], mask=None if data.mask is None else data.mask[:, 0]
        )
    if data.array.ndim != 1:
        raise ValueError(f"y must be one-dimensional, but has shape {data.array.shape}")
    if data.array.size != columns.shape[1]:
        raise ValueError(f"X has {columns.shape[1]} rows, but y has {data.array.size}")
    _check_alignment(x, y)
    values, bars, spoilt, _ = Slices(
        data, None if errors is None else checked_bars(errors, data), ()
    ).read((...,))
    response, values = getattr(y, "name", None), values.ravel()

    used = ~np.isnan(values)
    gaps = {"y": np.zeros(used.size, bool) if spoilt is None else spoilt}
    for name, column in (
        ("y", values),
        *((f"column {n!r}", c) for n, c in zip(names, columns, strict=True)),
    ):
        if column.size and -LARGEST_VALUE < column.min() <= column.max() < LARGEST_VALUE:
            continue
        if (wild := np.abs(column) >= LARGEST_VALUE).any():
            raise ValueError(
                f"{name} is infinite, or too large, in row {_row(x, int(wild.argmax()))}"
            )
        if column is not values:
            gaps[name], used = np.isnan(column) & ~masked, used & ~np.isnan(column)
    for name, missing in gaps.items():
        if missing.any() and nan_policy == "raise":
            raise ValueError(
                f"{name} is NaN in row {_row(x, int(missing.argmax()))}; "
                "pass nan_policy='omit' to leave such rows out"
            )
    names = [INTERCEPT] * intercept + names
    if not names:
        raise ValueError("X has no columns and there is no intercept, so there is nothing to fit")
    if nan_policy == "propagate" and any(missing.any() for missing in gaps.values()):
        used[:] = False
    elif used.sum() <= len(names):
        raise ValueError(
            f"there are too few rows: {used.sum()} complete ones for {len(names)} coefficients, "
            f"which need at least {len(names) + 1}"
        )
    columns = columns if used.all() else columns[:, used]
    columns = np.vstack([np.ones(columns.shape[1]), columns]) if intercept else columns
    kept_bars, label = (
        None if bars is None else bars.ravel()[used],
        "y" if response is None else str(response),
    )
    return Design(columns, values[used], kept_bars, names, intercept, used, named, label)


def _column(column: Any, name: str) -> tuple[Floats, NDArray[np.bool_]]:
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:
        column = column.dt.tz_convert(None)
    try:
        array, mask, _ = real_array(column, name, times=True)
    except TypeError as error:
        raise TypeError(f"{error}; pandas.get_dummies turns labels into columns") from None
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    masked = np.zeros(array.size, bool) if mask is None else mask
    return masked_floats(np.ma.array(_numbers(array), mask=masked), name)[0], masked


def _numbers(array: NDArray[Any]) -> NDArray[Any]:
    """Dates and time spans as seconds, the first since 1970."""
    if array.dtype.kind == "M":
        array = array - np.datetime64("1970-01-01")
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array


def _check_alignment(x: Any, y: Any) -> None:
    differ = hasattr(x, "iloc") and hasattr(y, "iloc") and not x.index.equals(y.index)
    if differ and x.index.is_unique and y.index.isin(x.index).all():
        raise ValueError("X and y have the same index in different orders; align them first")


def _row(x: Any, position: int) -> str:
    label = x.index[position] if hasattr(x, "iloc") else position
    return (
        str(position)
        if isinstance(label, int | np.integer) and label == position
        else f"{position} (index {label})"
    )
