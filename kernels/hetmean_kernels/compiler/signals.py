"""Telling a failure of ours from an exception that the host raised to interrupt us."""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import getargvalues
from itertools import pairwise
from traceback import walk_tb


def from_signal_handler(error: BaseException) -> bool:
    """Whether a signal's handler raised `error`. Its type cannot tell, since a host may raise any.

    Python passes a handler the frame that it interrupts, which is the one before in the traceback.
    """
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    for caller, frame in pairwise(frames):
        names, others, _, values = getargvalues(frame)
        rest = values.get(others or "")
        arguments = [*map(values.get, names), *(rest if isinstance(rest, tuple) else ())]
        if any(argument is caller for argument in arguments):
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
