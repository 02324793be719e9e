"""The `out` argument: checking it before the work, and filling it after."""

from typing import Any

import numpy as np

from .units import unit_of, with_unit
from .wrappers import unwrap


def check(out: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not a {type(out).__name__}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has {shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")


def filled(out: Any, result: Any) -> Any:
    """`out`, with the result in its own type and unit. Dates are stored in UTC."""
    wanted = unit_of(out)
    array, mask, unit = unwrap(result, "the result", wanted)
    if (unit is None) != (wanted is None) and array.dtype.kind != "M":
        raise TypeError(f"the result is in {unit or 'no unit'}, but out is in {wanted or 'none'}")
    if (array.dtype.kind in "mM") != (out.dtype.kind in "mM"):
        raise TypeError(f"the result is of type {array.dtype}, but out is of {out.dtype}")
    if mask is not None and array.dtype.kind == "f":  # NumPy's masked scalar holds a 0
        array = np.where(mask, np.nan, array)
    if out.dtype.kind in "biu" and not np.isfinite(array).all():
        raise ValueError(f"the result is not finite, so out cannot hold it as {out.dtype}")
    out[...] = (
        np.ma.array(array, mask=mask)
        if mask is not None and np.ma.isMA(out)
        else with_unit(array, wanted)
    )
    return out
