"""The decorators that say how a function is compiled, and when.

Compiling a driver takes far longer than a first call does in the interpreter. So, as in a tiered
JIT, a function is interpreted until it has used a time budget of about its compile time
(`Routine.choose`). Both tiers give the same bits.

    inlined, jitable   helpers, compiled only as parts of their callers
    kernel             a cached function that allocates nothing; its variants are `loop_kernel`,
                       `summing_kernel`, `simd_kernel` and `parallel_kernel`
    entry_point        a cached driver, compiled with all that it calls

Cached code is filed under a digest of every source that it can call (`source_digest`), and of
the processor that it is for (`_target_digest`).
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from importlib.util import resolve_name
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.extending import typeof_impl
from numpy.typing import NDArray

from . import private
from .interpreter import CLOCK, interpreted, interpreted_copy
from .signals import forgiving

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# An index of this type spares the check for a negative one, which matters in a short loop.
unsigned: Any = np.uint64
Function = TypeVar("Function", bound=Callable[..., Any])

# Typical seconds to compile a kernel, and to interpret it for one element of its first argument.
_KERNEL_SECONDS, _ELEMENT_SECONDS = 0.25, 2e-5
_KERNEL = {"forceinline": False, "_nrt": False}


def _by_size(first: Any, *others: Any) -> float:
    return _ELEMENT_SECONDS * int(getattr(first, "size", 0))


class Policy(NamedTuple):
    """When a function is compiled, and how its callers reach it."""

    budget: float = _KERNEL_SECONDS  # the seconds that it may spend in the interpreter
    cost: Callable[..., float] = _by_size  # the seconds of one interpreted call, from its arguments
    standalone: bool = False  # whether compiled callers call one copy, and do not link their own
    takes_lanes: bool = False


def inlined(function: Function) -> Function:
    """Compile a helper that allocates nothing into the loops that call it."""
    return _helper(function, forceinline=True, _nrt=False)


def jitable(function: Function) -> Function:
    """Let compiled code call a function, which may allocate. Python runs it as it is written."""
    return _helper(function, forceinline=False, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _routine(function, Policy(), **_KERNEL)


def loop_kernel(function: Function) -> Function:
    """As `kernel`, for long plain loops that LLVM should vectorise."""
    return _routine(function, Policy(), compact=False, **_KERNEL)


def summing_kernel(function: Function) -> Function:
    """As `loop_kernel`, for one that calls `vector_math.add`.

    LLVM chooses the order of such a sum, so the kernel is compiled once and never interpreted.
    """
    return _routine(function, Policy(budget=0.0, standalone=True), compact=False, **_KERNEL)


def simd_kernel(function: Function) -> Function:
    """As `kernel`, for one that takes or returns SIMD lanes, or the float32 arrays that hold them.

    Those cannot pass between Python and compiled code, so an interpreted caller interprets it too.
    """
    return _routine(function, Policy(takes_lanes=True), **_KERNEL)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop. Call it through `threads.run`."""
    return _routine(function, Policy(budget=0.0, standalone=True), parallel=True)


def entry_point(
    budget: float, cost: Callable[..., float] = lambda *_: 0.0
) -> Callable[[Function], Function]:
    """Compile a driver, which may allocate, with all that it calls, once that pays off.

    Until it has taken `budget` seconds it is interpreted, and calls its kernels one by one.
    `cost` takes its arguments, and guesses the seconds of one such call.
    """
    policy = Policy(budget, cost, standalone=True)
    return lambda function: _routine(function, policy, forceinline=False, _nrt=True)


def expect(entry: Any, seconds: float) -> None:
    """Tell an entry point of many calls to come, which would take `seconds` in the interpreter."""
    if isinstance(entry, Routine):
        entry.expect(seconds)


def also_compiled(compiled: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a Python function another body for compiled callers, compiled for their types."""

    def decorate(function: Function) -> Function:
        both = Helper(function)
        both.linked = numba.njit(compiled, nogil=True)
        return function if numba.config.DISABLE_JIT else cast(Function, both)

    return decorate


def _helper(function: Function, **options: Any) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, Helper(function, **options))


def _routine(function: Function, policy: Policy, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # compiled arithmetic overflows in silence
        return np.errstate(all="ignore")(function)
    return cast(Function, Routine(function, policy, **options))


# ---- Choosing between the interpreter and the compiler


# No fast-math. Numba keeps several differently optimised copies of a kernel, and which one runs
# depends on the state of the cache; only strict arithmetic makes them agree to the last bit.
# Reassociation would also turn (r/σ)² into r²/σ², which overflows. The two relaxations that speed
# needs are explicit where they are used, with vector_math.add and vector_math.fma.
_COMMON = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


_always_compile = False
ROUTINES: list["Routine"] = []


def compile_from_now_on() -> None:
    """Let nothing more in this process be interpreted."""
    global _always_compile
    _always_compile = True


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
    def interpreted_copy(self) -> Callable[..., Any]:
        return interpreted_copy(
            self.py_func,
            lambda value: value.for_interpreter() if isinstance(value, Helper) else value,
        )

    def for_interpreter(self) -> Callable[..., Any]:
        return self.interpreted_copy


class Routine(Helper):
    """A `Helper` that has a compiled form for Python callers too, which is cached.

    Unless it is in the cache, it is interpreted until its budget is spent, or the next call would
    spend it.
    """

    def __init__(self, function: Any, policy: Policy, **options: Any) -> None:
        super().__init__(function, **options)
        self.policy, self.budget, self.run = policy, policy.budget, self.choose
        ROUTINES.append(self)

    @cached_property
    def compiled(self) -> Any:
        """The dispatcher that Python calls."""
        # Numba files a function's cache under its qualified name, and checks only its own source
        # file. Naming the sources it can call as well means that no caller outlives an edit.
        function = self.py_func
        digests = source_digest(function.__module__), _target_digest()
        function.__qualname__ = "_".join([function.__name__, *digests])
        compiled = private.dispatcher(function, self._compact, **self._options)
        private.enable_cache(compiled)
        return compiled

    def _to_link(self) -> Any:
        return self.compiled if self.policy.standalone else super()._to_link()

    def expect(self, seconds: float) -> None:
        """Compile at the next call, if a coming job's interpreted `seconds` exceed the budget."""
        if seconds >= self.budget:
            self.budget = 0.0

    def for_interpreter(self) -> Callable[..., Any]:
        return (
            self.interpreted_copy
            if self.policy.takes_lanes
            else lambda *args: interpreted(self.run(*args))
        )

    @cached_property
    def is_cached(self) -> bool:
        return private.is_cached(self.compiled)

    def choose(self, *args: Any) -> Any:
        """Run one call, compiled or interpreted. Interpreted time comes out of the budget."""
        if _always_compile or self.policy.cost(*args) >= self.budget or self.is_cached:
            with CLOCK.paused():
                result = self.compiled(*args)
            self.run = self.compiled
            return result
        begun = CLOCK.now()
        with np.errstate(all="ignore"):
            result = self.interpreted_copy(*interpreted(args))
        self.budget -= CLOCK.now() - begun
        return _as_compiled(result)


@typeof_impl.register(Helper)  # type: ignore[untyped-decorator]
def _typeof(helper: Helper, context: Any) -> Any:
    return numba.typeof(helper.linked)


def _as_compiled(value: Any) -> Any:
    """An interpreted copy's result, in the types that compiled code returns."""
    if isinstance(value, tuple):
        items = map(_as_compiled, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value.item() if isinstance(value, np.generic) else value


# ---- The key of the cache


# Compiled code sees only globals, so the imports that matter are not indented. The project
# writes each as "from … import …", relative or from the kernels.
_IMPORT = re.compile(r"^from (\.[\w.]*|hetmean_\w[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Changes with the source of `module`, or of any of the project's modules that it imports."""
    reached, waiting = set[str](), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:16]


@cache
def _target_digest() -> str:
    """Changes with the processor, and with whatever else decides the machine code.

    Numba would keep all of these under one index, whose files it numbers with no lock. Two machines
    that fill a cache at once could then leave one's entry pointing to the other's code.
    """
    config = numba.config
    features = config.CPU_FEATURES
    if features is None:
        with forgiving():  # LLVM cannot list them on some systems
            features = binding.get_host_cpu_features().flatten(), bool(config.ENABLE_AVX)
    processor = binding.get_process_triple(), config.CPU_NAME or binding.get_host_cpu_name()
    target = processor, features, numba.__version__, bool(config.BOUNDSCHECK)
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]


@cache
def _imports(module: str) -> list[str]:
    modules = []
    for origin, names in _IMPORT.findall(_source(module)):
        origin = resolve_name(origin, sys.modules[module].__package__)
        submodules = (f"{origin}.{name}" for name in re.findall(r"\w+", names))
        modules += [origin, *(name for name in submodules if name in sys.modules)]
    return modules


@cache
def _source(module: str) -> str:
    loader: Any = sys.modules[module].__loader__  # which can read from a zip file too
    return loader.get_source(module) or "" if hasattr(loader, "get_source") else ""
