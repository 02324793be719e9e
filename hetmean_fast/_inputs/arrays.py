"""Turning what users pass into arrays of floats."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .units import positions
from .wrappers import Conversion, Mask, Unwrapped, unwrap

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
    return masked_floats(data, name)[0]


def masked_floats(data: Any, name: str) -> tuple[Floats, Mask | None]:
    """As `to_floats`, and which entries were masked."""
    array, mask, _ = real_array(data, name)
    with np.errstate(over="ignore"):
        values = np.array(array, dtype=np.float64, order="C")
    if mask is not None:
        values[mask] = np.nan
    return values, mask


def unmasked_sample(data: Any) -> Floats:
    """A fresh copy of the entries of a one-dimensional `x` that are not masked."""
    values, mask = masked_floats(data, "x")
    if values.ndim != 1:
        raise ValueError(f"x must be one-dimensional, but has shape {values.shape}")
    return values if mask is None else values[~mask]


def real_array(
    data: Any, name: str, *, times: bool = False, unit: Any = None, convert: Conversion = positions
) -> Unwrapped:
    """`data` unwrapped, as booleans, integers or floats, or as dates and time spans if allowed."""
    if isinstance(data, Mapping | set | frozenset):
        raise TypeError(
            f"{name} must be an array or a list of numbers, not a {type(data).__name__}"
        )
    array, mask, given_unit = unwrap(data, name, unit, convert)
    if array.dtype.kind == "O":
        array = array if mask is None else np.where(mask, np.nan, array)
        floats = [_object_to_float(item, name) for item in array.flat]
        array = np.array(floats, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in ("biufmM" if times else "biuf"):
        what = _NOT_NUMBERS.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{name} must hold real numbers, not {what}")
    return Unwrapped(array, mask, given_unit)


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
    array.setflags(write=False)
    return array
