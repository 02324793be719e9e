"""Running compiled functions in the interpreter, to the same bits.

A function's twin has its code, but every float in it is NumPy's. So it divides by zero and
overflows as compiled code does, and a float32 that is read from an array becomes a float64.
"""

import builtins
import math
from collections.abc import Callable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np


class LanesArray(np.ndarray):
    """Lanes are values, so `a += b` leaves their other names alone."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        return self * other


class SinglesArray(LanesArray):
    """Of float32. Its lanes stay float32 beside any number, and its elements are float64."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found if isinstance(found, np.ndarray) else np.float64(found)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(each, np.float32) for each in inputs]
        return interpreted(getattr(ufunc, method)(*plain, **options))


def as_lanes(array: Any) -> Any:
    return array.view(SinglesArray if array.dtype == np.float32 else LanesArray)


def interpreted(value: Any) -> Any:
    """A value as a twin takes it."""
    if isinstance(value, float | np.float32):
        return np.float64(value)
    if isinstance(value, tuple):
        items = map(interpreted, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    is_single = type(value) is np.ndarray and value.dtype == np.float32
    return value.view(SinglesArray) if is_single else value


def twin(function: Any, callee: Callable[[Any], Any]) -> Callable[..., Any]:
    """`callee` gives what to use for each global that the function names."""
    code = function.__code__

    def shadow(value: Any) -> Any:
        if not isinstance(value, ModuleType):
            return interpreted(callee(value))
        used = {name: getattr(value, name) for name in code.co_names if name in vars(value)}
        if value is math:
            return SimpleNamespace(**{name: _as_in_c(name, each) for name, each in used.items()})
        if value is np:
            return SimpleNamespace(**used | {"empty": lambda *args: interpreted(np.empty(*args))})
        return SimpleNamespace(**{name: shadow(each) for name, each in used.items()})

    space = {
        name: shadow(function.__globals__[name])
        for name in code.co_names
        if name in function.__globals__
    }
    constants = tuple(map(interpreted, code.co_consts))
    defaults = interpreted(function.__defaults__)
    return FunctionType(
        code.replace(co_consts=constants),
        space | {"__builtins__": vars(builtins), "float": np.float64},
        None,
        defaults,
    )


def _as_in_c(name: str, member: Any) -> Any:
    """A member of `math` that gives infinities and NaN where Python would raise."""
    if not callable(member):
        return interpreted(member)

    def call(*args: Any) -> Any:
        try:
            return interpreted(member(*args))
        except (ValueError, OverflowError):
            return getattr(np, "power" if name == "pow" else name)(*map(np.float64, args))

    return call
