"""A hint that the user's code was edited. It decides only how much of a study is run again."""

import functools
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

# How many levels of calls, arguments and attributes are followed.
_DEPTH = 8


def digest(functions: tuple[Any, ...]) -> str:
    """Changes with their bytecode, the numbers that they name, and their helpers in one module.

    Lists and dicts are passed over, since they are as often logs as parameters.
    """
    hashed = hashlib.sha256()
    for part in _parts(functions, _DEPTH):
        hashed.update(part)
    return hashed.hexdigest()[:16]


def _parts(value: Any, depth: int) -> Iterator[bytes]:
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield value.tobytes()
    elif isinstance(value, int | float | str | bytes):
        yield repr(value).encode()
    elif depth:
        for member in _members(value):
            yield from _parts(member, depth - 1)


def _members(value: Any) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return value
    if isinstance(value, CodeType):
        return value.co_code, *value.co_names, *value.co_consts
    if isinstance(value, functools.partial):
        return value.func, *value.args, *value.keywords.values()
    if isinstance(value, MethodType):
        return value.__func__, *getattr(value.__self__, "__dict__", {}).values()
    if isinstance(value, FunctionType):
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                named.append(cell.cell_contents)
        own = (item for item in named if not callable(item) or _same_module(item, value))
        return value.__code__, value.__defaults__, *(value.__kwdefaults__ or {}).values(), *own
    has_method = callable(value) and isinstance(type(value).__call__, FunctionType)
    return (value.__call__,) if has_method else ()


def _same_module(helper: Any, function: FunctionType) -> bool:
    return getattr(helper, "__module__", None) == function.__module__
