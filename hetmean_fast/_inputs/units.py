"""The units of astropy, pint and unyt; and time zones, which serve as the units of dates."""

import sys
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .libraries import class_has
from .times import Zone


def unit_of(data: Any) -> Any:
    """The unit of a quantity, or None. One that is only text, as in netCDF, is not read."""
    if class_has(data, "loc"):  # in pandas and xarray, `unit` could be a column
        return None
    unit = getattr(data, "unit", None)
    unit = getattr(data, "units", None) if unit is None else unit
    return None if isinstance(unit, str) else unit


def with_unit(values: Any, unit: Any) -> Any:
    """Numbers as a quantity again."""
    if unit is None:
        return values
    if isinstance(unit, Zone):
        return unit.localised(values)
    registry = getattr(unit, "_REGISTRY", None)  # pint will not multiply by degrees Celsius
    return values * unit if registry is None else registry.Quantity(values, unit)


def for_table(result: Any, data: Any, caller: FrameType) -> Any:
    """The bare number, if astropy's `groups.aggregate` asks for the average of a `Column`.

    It cannot put a quantity in one, and gives the new column the unit itself.
    """
    aggregates = caller.f_globals.get("__name__") == "astropy.table.groups"
    return (
        getattr(result, "value", result) if aggregates and class_has(data, "group_by") else result
    )


def magnitude(quantity: Any) -> NDArray[Any]:
    return np.asarray(getattr(quantity, "magnitude", quantity))


def of_differences(unit: Any) -> Any:
    """The unit of a difference of two quantities: not the same one for °C, or for magnitudes."""
    if unit is None or isinstance(unit, Zone):
        return None
    if hasattr(unit, "function_unit"):  # astropy's logarithms
        return unit.function_unit
    if hasattr(unit, "_REGISTRY") and f"{unit:D}".startswith("decibel"):  # pint forgets them
        return unit._REGISTRY.decibel
    return unit_of(with_unit(2.0, unit) - with_unit(1.0, unit))


def positions(array: NDArray[Any], given_unit: Any, unit: Any, name: str) -> NDArray[Any]:
    """Values in `given_unit`, converted to `unit`: 1 °C is 274.15 K."""
    if given_unit is unit or (isinstance(given_unit, Zone) and isinstance(unit, Zone)):
        return array
    try:
        quantity = with_unit(array, given_unit)
        if hasattr(quantity, "to_value") and hasattr(given_unit, "physical_type"):
            return magnitude(quantity.to(unit, sys.modules["astropy.units"].temperature()))
        return magnitude(quantity.to(unit))
    except Exception as error:  # each library has its own
        raise _refusal(name, given_unit, unit) from error


def differences(array: NDArray[Any], given_unit: Any, unit: Any, name: str) -> NDArray[Any]:
    """Differences in `given_unit`, converted to those of `unit`: 1 °C is 1 K."""
    if given_unit is unit:
        return array
    try:
        with np.errstate(all="ignore"):
            marks = positions(
                np.arange(3.0), of_differences(given_unit), of_differences(unit), name
            )
            step, next_step = np.abs(np.diff(marks))
    except ValueError as error:
        raise _refusal(name, given_unit, unit) from error
    if not np.isclose(step, next_step, atol=0):  # a logarithm against a ratio
        raise _refusal(name, given_unit, unit)
    return array if step == 1 else np.asarray(array * step)


def _refusal(name: str, given_unit: Any, unit: Any) -> ValueError:
    return ValueError(f"{name} is in {given_unit}, which cannot be converted to {unit}")
