"""Functions that run in the interpreter until compiling them repays. Both give the same bits."""

import threading
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, get_args

import numba
import numpy as np
from numba.extending import typeof_impl

from . import private
from .interpreter import interpreted, twin
from .sources import source_digest

# No fast-math. Numba keeps several differently optimised copies of a kernel, and which one runs
# depends on the state of the cache; only strict arithmetic makes them agree to the last bit.
# Reassociation would also turn (r/σ)² into r²/σ², which overflows. The two liberties that speed
# needs are spelled out where they are taken, with vector_math.add and vector_math.fma.
_COMMON = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


class _Clock(threading.local):
    compiling = 0.0  # the seconds that this thread has spent on it


_CLOCK = _Clock()
_impatient = False
ROUTINES: list["Routine"] = []


def compile_from_now_on() -> None:
    """Let nothing more in this process be interpreted."""
    global _impatient
    _impatient = True


class Helper:
    """A function that compiled code can call, and that is plain Python to any other caller."""

    def __init__(self, function: Any, compact: bool = True, **options: Any) -> None:
        self.py_func, self._compact, self._options = function, compact, _COMMON | options
        self.run = function
        update_wrapper(self, function)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.run(*args, **kwargs)

    def __reduce__(self) -> str:
        return str(self.py_func.__name__)

    @cached_property
    def linked(self) -> Any:
        """The dispatcher that compiled callers use."""
        return self._to_link()

    def _to_link(self) -> Any:
        return private.dispatcher(
            self.py_func, self._compact, no_cpython_wrapper=True, **self._options
        )

    @cached_property
    def twin(self) -> Callable[..., Any]:
        return twin(
            self.py_func, lambda each: each.for_twins() if isinstance(each, Helper) else each
        )

    def for_twins(self) -> Callable[..., Any]:
        return self.twin


class Routine(Helper):
    """One that Python calls too, and that is cached.

    It is interpreted until that has taken `patience` seconds, or would by the `cost` of the next
    call's arguments; unless it is in the cache. With no patience it is compiled once, for all
    callers.
    """

    def __init__(
        self,
        function: Any,
        patience: float,
        cost: Callable[..., float],
        whole: bool,
        **options: Any,
    ) -> None:
        super().__init__(function, **options)
        self.patience, self._cost, self.is_whole, self.run = patience, cost, whole, self.choose
        ROUTINES.append(self)

    @cached_property
    def compiled(self) -> Any:
        """The dispatcher that Python calls."""
        # Numba files a function's cache under its qualified name, and checks only its own source
        # file. Naming the sources it can call as well means that no caller outlives an edit.
        function = self.py_func
        checked = "_checked" if numba.config.BOUNDSCHECK else ""
        function.__qualname__ = f"{function.__name__}_{source_digest(function.__module__)}{checked}"
        if self._options.get("parallel"):
            compiled = numba.njit(function, **self._options)
        else:
            compiled = private.dispatcher(function, self._compact, **self._options)
        private.keep(compiled)
        return compiled

    def _to_link(self) -> Any:
        return self.compiled if self.is_whole else super()._to_link()

    def expect(self, seconds: float) -> None:
        """Take note of a job, of many calls, that would take so long in the interpreter."""
        if seconds >= self.patience:
            self.patience = 0.0

    def for_twins(self) -> Callable[..., Any]:
        # Lanes cannot pass between Python and compiled code, and float32 arrays hold lanes.
        kinds = self.py_func.__annotations__.values()
        if any(kind is Any or Any in get_args(kind) or "float32" in str(kind) for kind in kinds):
            return self.twin
        return lambda *args: interpreted(self.run(*args))

    @cached_property
    def is_kept(self) -> bool:
        return private.is_kept(self.compiled)

    def choose(self, *args: Any) -> Any:
        begun, before = time.thread_time(), _CLOCK.compiling
        if _impatient or self._cost(*args) >= self.patience or self.is_kept:
            result = self.compiled(*args)
            self.run, _CLOCK.compiling = self.compiled, before + time.thread_time() - begun
            return result
        with np.errstate(all="ignore"):
            result = self.twin(*interpreted(args))
        self.patience -= time.thread_time() - begun - (_CLOCK.compiling - before)
        return _as_compiled(result)


@typeof_impl.register(Helper)  # type: ignore[untyped-decorator]
def _typeof(helper: Helper, context: Any) -> Any:
    return numba.typeof(helper.linked)


def _as_compiled(value: Any) -> Any:
    """A twin's result, in the types that compiled code returns."""
    if isinstance(value, tuple):
        items = map(_as_compiled, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value.item() if isinstance(value, np.generic) else value
