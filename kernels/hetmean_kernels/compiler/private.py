"""Every use of Numba's private parts. Each only saves time or trouble.

They are used only on the releases in TESTED. On any other, or if one fails, plain Numba takes its
place, with the same results. To add a release, widen TESTED and run the tests on it.
"""

import copy
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from traceback import walk_stack
from typing import Any

import numba
from llvmlite import ir

from .signals import forgiving, from_signal_handler

# The first and the last release, as (major, minor).
TESTED = (0, 61), (0, 68)
ACTIVE = TESTED[0] <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= TESTED[1]
# The options of `numba.njit` that its manual does not have.
_UNDOCUMENTED = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")


def dispatcher(function: Callable[..., Any], compact: bool, **options: Any) -> Any:
    """`numba.njit`, with a pipeline that compiles sooner.

    A `compact` function's loops are neither unrolled nor vectorised. Most are short or use `lanes`,
    and gain nothing from either. One with no wrapper is optimised only as a part of its callers.
    """
    if not ACTIVE:
        options = {name: value for name, value in options.items() if name not in _UNDOCUMENTED}
    if not ACTIVE or options.get("parallel"):
        return numba.njit(function, **options)
    with forgiving():
        options["pipeline_class"] = _pipeline(compact)
    compiled = numba.njit(function, **options)
    # Numba would compile it again for each integer literal that a caller passes.
    with forgiving():
        typed, general = compiled.get_call_template, numba.types.unliteral
        compiled.get_call_template = lambda args, kws: typed(tuple(map(general, args)), kws)
    return compiled


def enable_cache(compiled: Any) -> None:
    """Cache a dispatcher, so that damaged or unwritable files cost only a compilation."""
    with forgiving():
        if ACTIVE:
            compiled._cache = _forgiving_cache()(compiled.py_func)
            return
    with forgiving():  # with no writable folder, each process compiles for itself
        compiled.enable_caching()


def is_cached(compiled: Any) -> bool:
    """Whether the cache has this dispatcher's code."""
    with forgiving():
        if not ACTIVE:  # a guess from the files' names; a wrong one only changes when we compile
            return any(Path(compiled.stats.cache_path).glob(f"*{compiled.py_func.__qualname__}*"))
        return bool(compiled._cache._cache_file._load_index())
    return False


def show_overloads() -> None:
    """Return once every compilation, now or later, sees the overloads registered so far.

    One in another thread is waited for, so hold no lock that it may need, such as an import's.
    """
    if not ACTIVE:
        callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(None))
        if threading.active_count() > 1 or any(name.startswith("numba.") for name in callers):
            numba.njit("void()")(lambda: None)  # every compilation starts by looking for them
        return
    with forgiving():
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target

        is_compiling = global_compiler_lock.is_locked()  # by this thread
        with global_compiler_lock:
            if is_compiling:
                cpu_target.typing_context.refresh()


@contextmanager
def on_compiling(callback: Callable[[Any], object]) -> Iterator[None]:
    """Call `callback` with each dispatcher that Numba starts to compile."""
    with ExitStack() as stack:
        with forgiving():  # the events are documented, though they are in `core`
            from numba.core import event

            methods = {
                "on_start": lambda _, started: callback(started.data["dispatcher"]),
                "on_end": lambda *_: None,
            }
            listener = type("Listener", (event.Listener,), methods)()
            stack.enter_context(event.install_listener("numba:compile", listener))
        yield


def emit_bounds_check(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Check an index, if NUMBA_BOUNDSCHECK is set."""
    if not ACTIVE:
        return
    with forgiving():
        from numba.core.cgutils import do_boundscheck

        if context.enable_boundscheck:
            do_boundscheck(context, builder, index, size)


def emit_signal_check(context: Any, builder: Any, condition: Any) -> None:
    """If `condition` holds, run Python's signal handlers, and raise whatever they raise."""
    if not ACTIVE:
        return
    try:
        from numba.core.cgutils import get_or_insert_function

        python, fail = context.get_python_api(builder), context.call_conv.return_exc
        take, release = python.gil_ensure, python.gil_release
    except (ImportError, AttributeError):  # Ctrl-C then waits for the kernel to end
        return
    kind = ir.FunctionType(ir.IntType(32), [])
    with builder.if_then(condition, likely=False):
        state = take()
        failed = builder.call(
            get_or_insert_function(builder.module, kind, "PyErr_CheckSignals"), []
        )
        release(state)
        with builder.if_then(builder.icmp_signed("!=", failed, failed.type(0)), likely=False):
            fail(builder)


@cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, *args: Any) -> Any:
            with forgiving():  # unpickling a damaged file can raise anything
                return super().load_overload(*args)
            with forgiving():
                self.flush()
            return None

        def save_overload(self, *args: Any) -> None:
            with forgiving():
                super().save_overload(*args)

    return ForgivingCache


@cache
def _pipeline(compact: bool) -> Any:
    from numba.core import compiler, compiler_machinery, errors, lowering, typed_passes
    from numba.core.untyped_passes import InlineClosureLikes

    class Lower(lowering.Lower):  # type: ignore[misc]
        def pre_lower(self) -> None:
            # Inlined into a compact caller, a long loop would not be vectorised.
            self.function.attributes.add("optsize" if compact else "noinline")
            super().pre_lower()

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
        _name, lowering_class = f"hetmean_lowering_{compact}", Lower

        def run_pass(self, state: Any) -> Any:
            if state.flags.no_cpython_wrapper:
                state.library = _unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
            return super().run_pass(state)

    # No kernel has a closure or an expression of whole arrays.
    idle = InlineClosureLikes, typed_passes.NopythonRewrites

    class Compiler(compiler.CompilerBase):  # type: ignore[misc]
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            self._plain = partial(compiler.Compiler, *args, **kwargs)
            super().__init__(*args, **kwargs)

        def compile_extra(self, function: Any) -> Any:
            try:
                return super().compile_extra(function)
            except Exception as error:
                if isinstance(error, errors.TypingError) or from_signal_handler(error):
                    raise
                return self._plain().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, text)
                for step, text in pipeline.passes
                if step not in idle
            ]
            pipeline.finalize()
            return [pipeline]

    return Compiler


def _unfinished(codegen: Any, name: str) -> Any:
    """A library that is only ever linked into others.

    Numba would optimise each function and make its machine code, with all that it calls, and then
    do both again for each caller up the tree.
    """
    library = codegen.create_library(name)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    library.get_pointer_to_function = lambda name: 0
    library._codegen = copy.copy(codegen)
    library._codegen.set_env = lambda *args: None
    return library
