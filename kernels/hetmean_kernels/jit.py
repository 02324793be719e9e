"""How functions are compiled and cached. Every Numba option is set here."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from .sources import source_digest

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math. Numba keeps several differently optimised copies of a kernel, and which one runs
# depends on the state of the cache; only strict arithmetic makes them agree to the last bit.
# Reassociation would also turn (r/σ)² into r²/σ², which overflows. The two liberties that speed
# needs are spelled out where they are taken, with vector_math.add and vector_math.fma.
_COMMON = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def instruction(generator: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation, for compiled code only, by the LLVM instructions that it emits."""
    return cast(Callable[..., Any], intrinsic(generator))


def inlined(function: Function) -> Function:
    """Compile a scalar helper into the loops that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, register_jitable(**options, **_COMMON)(function))


def jitable(function: Function) -> Function:
    """Leave a Python function as it is, and let compiled code call it too."""
    return cast(Function, register_jitable(**_COMMON)(function))


def spliced(function: Function) -> Function:
    """Compile a function with one caller, and much code beneath it, as part of that caller.

    Numba optimises all of a function's callees again with it. Splicing saves one such round,
    which is seconds near the top of the driver. `py_func` is the function as written.
    """
    return cast(Function, numba.njit(function, inline="always", **_COMMON))


def uncached(function: Function) -> Function:
    """Compile a function for each type of argument that it meets, in each process.

    Processes that cache different signatures of one function at once can mix up their files.
    """
    return cast(Function, numba.njit(function, nogil=True, **_COMMON))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _cached(function, _nrt=False)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop. Call it through `threads.run`."""
    return _cached(function, parallel=True)


def entry_point(function: Function) -> Function:
    """Compile a function that may allocate, with all the jitable code that it calls."""
    return _cached(function)


def _cached(function: Function, **options: bool) -> Function:
    # Numba files a function's cache under its qualified name, and checks only its own source
    # file. Naming the sources it can call as well means that no caller outlives an edit.
    function.__qualname__ += "_" + source_digest(function.__module__)
    try:
        compiled = numba.njit(function, cache=True, nogil=True, **options, **_COMMON)
    except RuntimeError:  # no writable cache folder: compile in each process
        compiled = numba.njit(function, nogil=True, **options, **_COMMON)
    return cast(Function, compiled)
