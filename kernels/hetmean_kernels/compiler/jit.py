"""The decorators that say how a function is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .routines import Helper, Routine

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# An index of this type spares the check for a negative one, which matters in a short loop.
unsigned: Any = np.uint64
signed: Any = np.int64
Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel compiles in about so many seconds, and the interpreter takes so many for each element.
_KERNEL_SECONDS, _ELEMENT_SECONDS = 0.25, 2e-5


def inlined(function: Function) -> Function:
    """Compile a helper that allocates nothing into the loops that call it."""
    return _helper(function, forceinline=True, _nrt=False)


def jitable(function: Function) -> Function:
    """Let compiled code call a function, which may allocate. Python runs it as it is written."""
    return _helper(function, forceinline=False, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _kernel(function)


def loop_kernel(function: Function) -> Function:
    """As `kernel`, for long plain loops that LLVM should vectorise."""
    return _kernel(function, compact=False)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop. Call it through `threads.run`."""
    return _routine(function, 0.0, _by_size, True, parallel=True)


def entry_point(
    patience: float, cost: Callable[..., float] = lambda *_: 0.0
) -> Callable[[Function], Function]:
    """Compile a driver, which may allocate, with all that it calls, once that repays.

    Until it has taken `patience` seconds it is interpreted, and calls its kernels one by one.
    `cost` takes its arguments, and guesses the seconds of one such call.
    """
    return lambda function: _routine(function, patience, cost, True, forceinline=False, _nrt=True)


def expect(entry: Any, seconds: float) -> None:
    """Tell an entry point of many calls to come, which would take so long in the interpreter."""
    if isinstance(entry, Routine):
        entry.expect(seconds)


def also_compiled(compiled: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a Python function another body for compiled callers, compiled for their types."""

    def decorate(function: Function) -> Function:
        both = Helper(function)
        both.linked = numba.njit(compiled, nogil=True)
        return function if numba.config.DISABLE_JIT else cast(Function, both)

    return decorate


def _kernel(function: Function, **options: Any) -> Function:
    # The order of a sum with `add` is LLVM's, so there must be just one copy of such a kernel.
    fixed = "add" in function.__code__.co_names
    patience = 0.0 if fixed else _KERNEL_SECONDS
    return _routine(function, patience, _by_size, fixed, forceinline=False, _nrt=False, **options)


def _by_size(first: Any, *others: Any) -> float:
    return _ELEMENT_SECONDS * int(getattr(first, "size", 0))


def _helper(function: Function, **options: Any) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, Helper(function, **options))


def _routine(function: Function, *policy: Any, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # compiled arithmetic overflows in silence
        return np.errstate(all="ignore")(function)
    return cast(Function, Routine(function, *policy, **options))
