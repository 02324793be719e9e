"""Telling a failure of ours from an exception that the host raised to interrupt us."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import getargvalues
from itertools import pairwise
from traceback import walk_tb


def from_signal_handler(error: BaseException) -> bool:
    """Whether a signal's handler raised `error`. Its type cannot tell, since a host may raise any.

    A frame is a handler's if it runs the code of one. Any other callable shows by its argument: the
    frame that it interrupts, which is the one before in the traceback.
    """
    handlers = [getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()]
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    for caller, frame in pairwise(frames):
        names, others, _, values = getargvalues(frame)
        rest = values.get(others or "")
        arguments = [*map(values.get, names), *(rest if isinstance(rest, tuple) else ())]
        if frame.f_code in handlers or any(argument is caller for argument in arguments):
            return True
    return False


@contextmanager
def forgiving() -> Iterator[None]:
    """Suppress any failure of a step that has a fallback, but not the host's time limit."""
    try:
        yield
    except Exception as error:
        if from_signal_handler(error):
            raise
