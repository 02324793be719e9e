"""Taking masks and units off arrays, known by their attributes so that no library is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

# Neither these nor their subclasses carry a mask or a unit.
_PLAIN = (float, int, str, bytes, np.generic, type(None))


class Bare(NamedTuple):
    """An array as it is stored, if possible not copied, and what was wrapped around it."""

    array: NDArray[Any]
    mask: Mask | None = None
    unit: Any = None


def unwrap(data: Any, name: str, unit: Any = None) -> Bare:
    """The numbers, mask and unit of any array or nested list. A quantity is converted to `unit`."""
    if type(data) is np.ndarray:
        return Bare(data)
    if isinstance(data, list | tuple):
        return _from_items(data, name, unit)
    if is_lazy(data):
        data = data.compute()
    if _class_has(data, "dims", "variable"):  # xarray, whose data may be a quantity
        data = data.data
    own = unit_of(data)
    if own is not None and unit is not None and own != unit:
        data, own = _converted(data, own, unit, name), unit
    if own is not None and _class_has(data, "magnitude"):  # pint
        return unwrap(data.magnitude, name)._replace(unit=own)
    mask = _mask_of(data, name)
    if _class_has(data, "unmasked"):  # astropy
        data = data.unmasked
    array = _as_array(data, name)
    if mask is not None and mask.shape != array.shape:
        if mask.size != 1:
            raise ValueError(f"{name} has shape {array.shape}, but its mask has {mask.shape}")
        mask = np.broadcast_to(mask.reshape(()), array.shape)
    return Bare(array, mask, own)


def is_lazy(data: Any) -> bool:
    """Whether `data` is a Dask collection that has yet to be computed."""
    return _class_has(data, "__dask_graph__") and data.__dask_graph__() is not None


def unit_of(data: Any) -> Any:
    """The unit of a quantity of astropy, pint or unyt, or None."""
    if _class_has(data, "loc"):  # pandas and xarray answer for their columns' names too
        return None
    unit = getattr(data, "unit", None)
    unit = getattr(data, "units", None) if unit is None else unit
    return None if isinstance(unit, str) else unit


def _class_has(data: Any, *names: str) -> bool:
    return all(hasattr(type(data), name) for name in names)


def _mask_of(data: Any, name: str) -> Mask | None:
    if isinstance(data, np.ma.MaskedArray):
        return np.broadcast_to(np.ma.getmask(data), data.shape) if not data.dtype.names else None
    mask = None if _class_has(data, "loc") else getattr(data, "mask", None)
    if mask is None or callable(mask):
        return None
    flags = np.asarray(mask)
    if flags.dtype.kind not in "biu":
        raise TypeError(
            f"{name} is a {type(data).__name__} with a mask of {flags.dtype}; "
            "pass a NumPy masked array"
        )
    return flags.astype(np.bool_, copy=False)


def _converted(data: Any, own: Any, unit: Any, name: str) -> Any:
    try:
        return (data.to if hasattr(data, "to") else data.convert_unit_to)(unit)
    except Exception as error:  # each library has its own
        raise ValueError(f"{name} is in {own}, which cannot be converted to {unit}") from error


def _as_array(data: Any, name: str) -> NDArray[Any]:
    try:
        return np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length, so it is not an array") from error


def _is_plain(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))
    if kinds and kinds <= {list, tuple}:
        return all(map(_is_plain, items))
    return all(kind is np.ndarray or issubclass(kind, _PLAIN) for kind in kinds)


def _from_items(items: Sequence[Any], name: str, unit: Any) -> Bare:
    if _is_plain(items):
        return Bare(_as_array(items, name))
    parts: list[Bare] = []
    for item in items:
        parts.append(unwrap(item, f"part of {name}", unit))
        unit = parts[-1].unit if unit is None else unit
    bare = [part.unit is None and not np.all(part.mask) for part in parts]
    if any(bare) and any(part.unit is not None for part in parts):
        raise ValueError(f"{name} mixes quantities in {unit} with bare numbers")
    array = _as_array([part.array[()] for part in parts], name)
    unit = None if any(bare) else unit
    if all(part.mask is None for part in parts):
        return Bare(array, None, unit)
    masks = [np.zeros(array.shape[1:], bool) if part.mask is None else part.mask for part in parts]
    return Bare(array, np.array(masks), unit)


def with_unit(values: Any, unit: Any) -> Any:
    """Numbers as a quantity again."""
    if unit is None:
        return values
    registry = getattr(unit, "_REGISTRY", None)  # pint will not multiply by degrees Celsius
    return values * unit if registry is None else registry.Quantity(values, unit)


def of_differences(unit: Any) -> Any:
    """The unit of a difference of two quantities: not the same one for °C, or for magnitudes."""
    return None if unit is None else unit_of(with_unit(2.0, unit) - with_unit(1.0, unit))


def lazy_array(data: Any) -> Any:
    """The Dask array that `data` is, or that an xarray object holds; otherwise None."""
    data = data.data if _class_has(data, "dims", "variable") else data
    return data if is_lazy(data) and _class_has(data, "rechunk") else None
