"""Recognising a user's function from one run to the next."""

import functools
import hashlib
import inspect
from contextlib import suppress
from typing import Any

import numpy as np

from .. import scenarios


def identity(how: Any, arrays: bool) -> str:
    """Text that changes when a callable's source, or a value bound into it, changes.

    Numbers, strings and tuples of them always count. With `arrays`, so do NumPy's scalars and
    arrays, and any lists and dicts among the arguments. Lists that are merely in scope do not,
    since they are as often logs as parameters.
    """
    if isinstance(how, str):
        return how
    if isinstance(how, scenarios.Scenario):
        return how.label
    if isinstance(how, functools.partial):
        given = [*how.args, *sorted(how.keywords.items())]
        return _digest(identity(how.func, arrays), _arguments(given, arrays))
    function = inspect.unwrap(how)
    if not inspect.isfunction(function):
        name = getattr(function, "__qualname__", type(function).__qualname__)
        owner = function.__self__ if arrays and inspect.ismethod(function) else function
        return _digest(name, _in_scope(sorted(getattr(owner, "__dict__", {}).items()), arrays))
    package = (function.__module__ or "").partition(".")[0]
    if package in ("hetmean_fast", "numpy", "scipy"):  # an upgrade does not make a new study
        return f"{package}.{function.__name__}"
    code = function.__code__
    source = _digest(code.co_code.hex(), [*code.co_consts, *code.co_names])
    # Source outlasts bytecode, but a lambda's is its whole line, and the prompt keeps none.
    if function.__name__ != "<lambda>":
        with suppress(OSError):
            source = inspect.getsource(function)
    bound = inspect.getclosurevars(function)
    defaults = [function.__defaults__, *(function.__kwdefaults__ or {}).items()]
    around = [*bound.nonlocals.items(), *sorted(bound.globals.items())]
    return _digest(source, _arguments(defaults, arrays) + _in_scope(around, arrays))


def _arguments(values: list[Any], arrays: bool) -> list[Any]:
    return [_spelled(value, containers=True) for value in values] if arrays else values


def _in_scope(values: list[Any], arrays: bool) -> list[Any]:
    return [_spelled(value, containers=False) for value in values] if arrays else values


def _spelled(value: Any, containers: bool) -> Any:
    """`value`, with a plain text in place of each array in it."""
    if _is_array(value):
        content = repr(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
        return f"{value.dtype.str}{value.shape}{hashlib.sha256(content).hexdigest()}"
    if containers and isinstance(value, dict):
        value = sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, tuple) or (containers and isinstance(value, list)):
        parts = tuple(_spelled(item, containers) for item in value)
        # One value that cannot be recognised must not hide the arrays beside it.
        return tuple(filter(_is_plain, parts)) if any(map(_is_array, value)) else parts
    return value


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and not isinstance(value, float)


def _digest(text: str, values: list[Any]) -> str:
    plain = [value for value in values if _is_plain(value)]
    return "sha256:" + hashlib.sha256(repr([text, plain]).encode()).hexdigest()[:16]


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | None)
