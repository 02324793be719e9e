"""What the commands that read a file share: reading it, and delivering their results."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from .._files.request import Column, Request
from .._files.source import STDIN, read_columns
from .._runtime.output import atomic, printable, write_csv
from .arguments import UsageError
from .console import say

_TABLES = {".csv": ",", ".tsv": "\t"}
_PICTURES = (".png", ".pdf", ".svg")


class Report(NamedTuple):
    """A result in each form, made only if it is wanted."""

    text: Callable[[], str]
    json: Callable[[], Any]
    table: Callable[[], tuple[Sequence[str], Sequence[Sequence[object]]]]
    warnings: Sequence[str] = ()


def read(args: Namespace) -> Column:
    paths = _paths(args)
    if STDIN in paths and sys.stdin.isatty():
        raise UsageError(f"name a FILE, or pipe numbers in (see hetmean {args.command} --help)")
    _check_destinations(args, paths)
    if isinstance(args.column, list):
        args.column = list(dict.fromkeys(args.column))
    request = Request(**{f.name: getattr(args, f.name) for f in fields(Request) if f.name in args})
    column = read_columns(paths, request)
    for note in column.notes:
        say(f"note: {note}")
    return column


def title(column: Column) -> str:
    unit = "" if column.unit is None else f" ({column.unit})"
    return column.name.removesuffix(unit) + unit


def deliver(report: Report, args: Namespace) -> None:
    suffix = "" if args.output is None else args.output.suffix.lower()
    as_json = args.json or suffix == ".json"
    if as_json or args.output is not None:  # the summary has the warnings in it
        for line in report.warnings:
            say(line)
    if as_json:
        text = json.dumps(report.json(), indent=2, allow_nan=False)
    elif suffix in _TABLES:
        write_csv(args.output, *report.table(), delimiter=_TABLES[suffix])
        return
    else:
        text = "\n".join([report.text(), *map(printable, report.warnings)])
    if args.output is None:
        print(text)
    else:
        with atomic(args.output) as file:
            file.write(f"{text}\n".encode())


def _paths(args: Namespace) -> list[str]:
    """The files to read. If none stands alone, they may follow the names of a flag such as --by."""
    paths = [args.files] if isinstance(args.files, str) else list(args.files or ())
    for flag in () if paths else ("by", "predictors", "categories"):
        if names := getattr(args, flag, None):
            found = list(filter(_is_a_file, names[1:]))
            setattr(args, flag, [names[0], *(n for n in names[1:] if n not in found)])
            paths += found
    if len(paths) > 1 and args.command != "combine":
        raise UsageError(f"hetmean {args.command} reads one FILE, but {len(paths)} are named")
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise UsageError("a FILE is named twice")
    return paths or [STDIN]


def _is_a_file(word: str) -> bool:
    """If data may be piped in, a bare word is a column's name, even if a file has it too."""
    like_a_path = not word.isidentifier() or sys.stdin.isatty()
    return word == STDIN or (like_a_path and os.path.exists(word) and not os.path.isdir(word))


def _check_destinations(args: Namespace, inputs: list[str]) -> None:
    """Refuse, before any work is done, a destination that cannot or must not be written."""
    if args.plot is not None and args.plot.suffix.lower() not in _PICTURES:
        raise UsageError(f"--plot needs a name that ends in {', '.join(_PICTURES)}")
    paths: list[Path] = [path for path in (args.output, args.plot) if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise UsageError("--output and --plot name the same file")
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder, not a file")
        if not path.resolve().parent.is_dir() and not path.exists():
            raise ValueError(f"{path}: its folder does not exist")
        for name in inputs if path.is_file() else ():
            source = os.fstat(sys.stdin.fileno()) if name == STDIN else os.stat(name)
            if os.path.samestat(source, path.stat()):
                raise ValueError(f"{path} is the input, and will not be overwritten")
