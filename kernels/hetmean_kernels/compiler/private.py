"""Every use of Numba's private parts. Each only saves time or trouble, so each may fail.

If a release of Numba moves or changes one, the plain behaviour takes its place.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

import numba
from llvmlite import ir

_ANY_FAILURE = suppress(Exception)


def dispatcher(function: Callable[..., Any], compact: bool, **options: Any) -> Any:
    """`numba.njit`, less the options that this Numba does not know.

    A `compact` function's loops are neither unrolled nor vectorised. Most are short or use `lanes`,
    and gain nothing from either. One with no wrapper is optimised only as a part of its callers.
    """
    options = {name: value for name, value in options.items() if _is_option(name)}
    with _ANY_FAILURE:
        options["pipeline_class"] = _pipeline(compact)
    compiled = numba.njit(function, **options)
    # Numba would compile it again for each whole number that a caller spells out.
    with _ANY_FAILURE:
        typed, general = compiled.get_call_template, numba.types.unliteral
        compiled.get_call_template = lambda args, kws: typed(tuple(map(general, args)), kws)
    return compiled


def keep(compiled: Any) -> None:
    """Cache a dispatcher, so that damaged or unwritable files cost only a compilation."""
    try:
        compiled._cache = _forgiving_cache()(compiled.py_func)
    except Exception:
        with _ANY_FAILURE:  # with no writable folder, each process compiles for itself
            compiled.enable_caching()


def is_kept(compiled: Any) -> bool:
    """Whether the cache has this dispatcher's code, for this processor."""
    with _ANY_FAILURE:
        processor = compiled.targetctx.codegen().magic_tuple()
        return any(key[1] == processor for key in compiled._cache._cache_file._load_index())
    return False


def show_overloads() -> None:
    """Let a compilation that is under way see the overloads that were registered since it began."""
    with _ANY_FAILURE:
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target

        if global_compiler_lock.is_locked():
            cpu_target.typing_context.refresh()


@contextmanager
def on_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` whenever Numba starts to compile."""
    with ExitStack() as stack:
        with _ANY_FAILURE:
            from numba.core import event

            methods = {"on_start": lambda *_: tell(), "on_end": lambda *_: None}
            listener = type("Listener", (event.Listener,), methods)()
            stack.enter_context(event.install_listener("numba:compile", listener))
        yield


def emit_bounds_check(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Check an index, if NUMBA_BOUNDSCHECK is set."""
    with _ANY_FAILURE:
        from numba.core.cgutils import do_boundscheck

        if context.enable_boundscheck:
            do_boundscheck(context, builder, index, size)


def emit_signal_check(context: Any, builder: Any, condition: Any) -> None:
    """If `condition` holds, run Python's signal handlers, and raise whatever they raise."""
    try:
        from numba.core.cgutils import get_or_insert_function

        python, fail = context.get_python_api(builder), context.call_conv.return_exc
        take, release = python.gil_ensure, python.gil_release
    except Exception:  # Ctrl-C then waits for the kernel to end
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


def _is_option(name: str) -> bool:
    with _ANY_FAILURE:
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, name)
    return not name.startswith(("_", "no_"))


@cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, *args: Any) -> Any:
            with _ANY_FAILURE:  # unpickling a damaged file can raise anything
                return super().load_overload(*args)
            with _ANY_FAILURE:
                self.flush()
            return None

        def save_overload(self, *args: Any) -> None:
            with _ANY_FAILURE:
                super().save_overload(*args)

    return ForgivingCache


@cache
def _pipeline(compact: bool) -> Any:
    from numba.core import compiler, compiler_machinery, errors, lowering, typed_passes
    from numba.core.untyped_passes import InlineClosureLikes

    class Lower(lowering.Lower):  # type: ignore[misc]
        def pre_lower(self) -> None:
            if compact:
                self.function.attributes.add("optsize")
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
                with _remembering():
                    return super().compile_extra(function)
            except errors.TypingError:
                raise
            except Exception:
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


@contextmanager
def _remembering() -> Iterator[None]:
    """Look up each kind of call once, where Numba would do so several times for every line.

    This lasts for one compilation of ours, during which Numba's lock keeps out any other.
    """
    kind, known = numba.types.Function, dict[Any, Any]()
    if "get_call_type" in vars(kind):  # an outer compilation is at it already
        yield
        return
    plain = kind.get_call_type

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, context, tuple(args), tuple(dict(kws).items())
        found = known.get(key) or plain(function, context, args, kws)
        # What returns an array is compiled with or without reference counts, as its caller is.
        if found and not isinstance(found.return_type, numba.types.Array):
            known[key] = found
        return found

    kind.get_call_type = remembered
    try:
        yield
    finally:
        del kind.get_call_type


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
