"""Keeping the host's `np.seterr` out of our arithmetic, which underflows as a matter of course."""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


def quiet(function: Function) -> Function:
    return np.errstate(all="ignore")(function)


def quiet_methods(kind: Class) -> Class:
    """Make `quiet` the repr of a class, and its public methods and properties."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name != "__repr__":
            continue
        if isinstance(member, FunctionType):
            setattr(kind, name, quiet(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(kind, name, member.getter(quiet(member.fget)))
        elif isinstance(member, cached_property):
            member.func = quiet(member.func)
    return kind
