"""Messages on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from .._runtime.output import printable


def say(message: str) -> None:
    print(f"hetmean: {printable(message)}", file=sys.stderr, flush=True)


@contextmanager
def muted_logging() -> Iterator[None]:
    """Dask logs a traceback for each failure that it also raises; the command reports it once."""
    previous = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(previous)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Explain the wait, once, if Numba has to compile anything that it caches."""
    from hetmean_kernels.compiler.private import on_compiling

    announce = cache(lambda: say("compiling; this is kept for later runs"))
    with on_compiling(lambda compiled: compiled.stats.cache_path and announce()):
        yield
