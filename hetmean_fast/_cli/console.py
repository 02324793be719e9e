"""Messages on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
    """Explain the wait, once, if Numba has to compile anything."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, started: Any) -> None:
            if not self.announced:
                self.announced = True
                say("compiling; this takes up to a minute, and is kept for later runs")

        def on_end(self, ended: Any) -> None:
            """Nothing more needs saying."""

    with event.install_listener("numba:compile", Announcer()):
        yield
