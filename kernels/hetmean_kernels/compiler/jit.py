"""How functions are compiled and cached. Every Numba option is set here."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.types.misc import unliteral
from numba.extending import register_jitable
from numpy.typing import NDArray

from .compact import CompactCompiler
from .sources import source_digest

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# An index of this type spares the check for a negative one, which matters in a short loop.
unsigned: Any = np.uint64
signed: Any = np.int64
Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math. Numba keeps several differently optimised copies of a kernel, and which one runs
# depends on the state of the cache; only strict arithmetic makes them agree to the last bit.
# Reassociation would also turn (r/σ)² into r²/σ², which overflows. The two liberties that speed
# needs are spelled out where they are taken, with vector_math.add and vector_math.fma.
_COMMON = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPACT = {"pipeline_class": CompactCompiler}


def inlined(function: Function) -> Function:
    """Compile a scalar helper into the loops that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, register_jitable(**options, **_COMMON, **_COMPACT)(function))


def jitable(function: Function) -> Function:
    """Leave a Python function as it is, and let compiled code call it too."""
    return cast(Function, register_jitable(**_COMMON, **_COMPACT)(function))


def spliced(function: Function) -> Function:
    """Compile a function with one caller, and much code beneath it, as part of that caller.

    Numba optimises all of a function's callees again with it. Splicing saves one such round,
    which is seconds near the top of the driver. `py_func` is the function as written.
    """
    return cast(Function, numba.njit(function, inline="always", **_COMMON))


def uncached(screen: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Compile a function of one array for each type that it meets, in each process.

    Processes that cache different signatures of one function at once can mix up their files.
    Calls from Python pass through `screen`, since Numba would see only the data of a masked array.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return cast(Function, wraps(function)(lambda x: function(screen(x))))

        class Screened(CPUDispatcher):  # type: ignore[misc]
            def __call__(self, x: Any) -> Any:
                return super().__call__(screen(x))

            def __reduce__(self) -> str:
                return function.__name__

        options = {"nopython": True, "nogil": True, **_COMMON}
        return cast(Function, Screened(function, targetoptions=options))

    return decorate


def show_overloads() -> None:
    """Let a compilation that is under way see the overloads that were registered since it began."""
    if global_compiler_lock.is_locked():
        cpu_target.typing_context.refresh()


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _cached(function, _nrt=False, **_COMPACT)


def loop_kernel(function: Function) -> Function:
    """As `kernel`, for long plain loops that LLVM should vectorise."""
    return _cached(function, _nrt=False)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop. Call it through `threads.run`."""
    return _cached(function, parallel=True)


def entry_point(function: Function) -> Function:
    """Compile a function that may allocate, with all the jitable code that it calls."""
    return _cached(function, **_COMPACT)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged or unwritable files cost only a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def _cached(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # compiled arithmetic overflows in silence
        return np.errstate(all="ignore")(function)
    # Numba files a function's cache under its qualified name, and checks only its own source
    # file. Naming the sources it can call as well means that no caller outlives an edit.
    function.__qualname__ += "_" + source_digest(function.__module__)
    function.__qualname__ += "_checked" if numba.config.BOUNDSCHECK else ""
    compiled = numba.njit(function, nogil=True, **options, **_COMMON)
    # Numba would compile it again for each whole number that a caller spells out.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: typed(tuple(map(unliteral, args)), kws)
    with suppress(RuntimeError, OSError):  # no writable cache folder: compile in each process
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)
