"""The ``hetmean`` command. Nothing heavy is imported until the arguments have been parsed."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import UsageError, build_parser
from .console import say

# The shell's conventions for misuse, and for death by Ctrl-C or by a closed pipe.
_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Any failure is one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # a library's, not the user's
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            _run(argv)
        sys.stdout.flush()
    except UsageError as error:
        say(f"error: {error}")
        return _MISUSED
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # lest the exit flush fail
        return _PIPE_CLOSED
    except Exception as error:
        say(f"error: {_explain(error)}")
        return _FAILED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    args = build_parser().parse_args(argv)
    if args.command == "warmup":
        from .._warmup import warmup

        return warmup("all")
    if args.command == "fit":
        from .fit_command import run
    elif args.command == "combine":
        from .combine_command import run
    elif args.command == "regress":
        from .regress_command import run
    else:
        from .study_commands import run
    return run(args)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
