"""Turning what users pass into arrays of floats."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.jit import Floats

Mask = NDArray[np.bool_]

_NOT_NUMBERS = {
    "c": "complex numbers",
    "S": "text",
    "U": "text",
    "T": "text",
    "M": "dates (convert them to seconds first)",
    "m": "time spans (convert them to seconds first)",
}


def to_floats(data: Any, name: str) -> Floats:
    """A fresh C-ordered float64 copy, in which masked and missing entries are NaN."""
    if isinstance(data, Mapping | set | frozenset):
        raise TypeError(
            f"{name} must be an array or a list of numbers, not a {type(data).__name__}"
        )
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length, so it is not an array") from error
    if array.dtype.kind == "O":
        if np.ma.isMaskedArray(data):
            array = np.where(np.ma.getmaskarray(data), np.nan, array)
        floats = [_object_to_float(item, name) for item in array.flat]
        return np.array(floats, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        what = _NOT_NUMBERS.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{name} must hold real numbers, not {what}")
    with np.errstate(over="ignore"):
        values = np.array(array, dtype=np.float64, order="C")
    if (mask := mask_of(data)) is not None:
        values[mask] = np.nan
    return values


def mask_of(data: Any) -> Mask | None:
    """Which entries of a masked array are masked; None for anything else."""
    return np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else None


def _object_to_float(item: object, name: str) -> float:
    if item is None or type(item).__name__ == "NAType":  # pandas.NA, without importing pandas
        return np.nan
    if isinstance(item, Real | Decimal | np.bool_):
        try:
            return float(item)
        except OverflowError:
            return np.inf
    if isinstance(item, str | bytes):
        raise TypeError(f"{name} must hold real numbers, not text such as {item[:40]!r}")
    what = "complex numbers" if isinstance(item, Complex) else f"a {type(item).__name__}"
    raise TypeError(f"{name} must hold real numbers, not {what}")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that cannot be written to."""
    array = np.array(array)
    array.flags.writeable = False
    return array
