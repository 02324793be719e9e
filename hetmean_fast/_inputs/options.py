"""Checks on arguments other than the data."""

import math
from numbers import Integral, Real
from typing import Literal, TypeVar

import numpy as np

from .limits import LARGEST_VALUE

NanPolicy = Literal["raise", "omit", "propagate"]
NAN_POLICIES = ("raise", "omit", "propagate")

Choice = TypeVar("Choice", bound=str)


def choice(name: str, value: Choice, allowed: tuple[str, ...]) -> Choice:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def number(name: str, value: object) -> float:
    """`value` as a float, which may be infinite but not NaN."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, not NaN")
    return float(value)


def location(name: str, value: object) -> float:
    if abs(result := number(name, value)) > LARGEST_VALUE:
        raise ValueError(f"{name} must be finite, at most {LARGEST_VALUE:g} in size, not {result}")
    return result


def positive(name: str, value: object) -> float:
    if not 0 < (result := number(name, value)) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {result}")
    return result


def count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def worker_count(workers: object) -> int | None:
    return None if workers is None else count("workers", workers)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}")
    return bool(value)


def level(confidence_level: object) -> float:
    if not 0 < (result := number("confidence_level", confidence_level)) < 1:
        raise ValueError(f"confidence_level must lie strictly between 0 and 1, not {result}")
    return result
