"""``hetmean fit``."""

import json
import os
import sys
import warnings
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from .._files.request import Column, Request
from .._files.source import STDIN, read_column
from .._mle.many import fit_many
from .._runtime.output import atomic, write_csv
from .._runtime.warnings import HetmeanWarning
from . import report
from .arguments import UsageError
from .console import announcing_compilation, say

_TABLES = {".csv": ",", ".tsv": "\t"}
_PICTURES = (".png", ".pdf", ".svg")


def run(args: Namespace) -> None:
    if args.file == STDIN and sys.stdin.isatty():
        raise UsageError("name a FILE, or pipe numbers in (see hetmean fit --help)")
    _check_destinations(args)
    request = Request(**{field.name: getattr(args, field.name) for field in fields(Request)})
    column = read_column(args.file, request)
    for note in column.notes:
        say(f"note: {note}")
    with announcing_compilation():
        findings = _findings(column, args)
        if args.plot is not None:
            from .pictures import save_picture

            save_picture(args.plot, findings, column.name, args.confidence)
    _deliver(findings, column.name, args)


def _findings(column: Column, args: Namespace) -> list[report.Finding]:
    samples = report.split_groups(column)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HetmeanWarning)  # the report gives them for each group
        kept = [values for _, values, _ in samples if values.size]
        fits = fit_many(
            kept, method=args.method, sigma_min=args.sigma_min, sigma_max=args.sigma_max
        )
    return report.collect(samples, fits, args.confidence)


def _deliver(findings: list[report.Finding], name: str, args: Namespace) -> None:
    suffix = "" if args.output is None else args.output.suffix.lower()
    as_json = args.json or suffix == ".json"
    if as_json or args.output is not None:  # the summary has the warnings in it
        for line in report.warning_lines(findings):
            say(line)
    if as_json:
        objects = [report.as_object(finding, name, args.confidence) for finding in findings]
        text = json.dumps(objects if args.by is not None else objects[0], indent=2, allow_nan=False)
    elif suffix in _TABLES:
        write_csv(args.output, *report.as_table(findings), delimiter=_TABLES[suffix])
        return
    else:
        text = report.as_text(findings, name, args.confidence)
    if args.output is None:
        print(text)
    else:
        with atomic(args.output) as file:
            file.write(f"{text}\n".encode())


def _check_destinations(args: Namespace) -> None:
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
        if path.is_file():
            source = os.fstat(sys.stdin.fileno()) if args.file == STDIN else os.stat(args.file)
            if os.path.samestat(source, path.stat()):
                raise ValueError(f"{path} is the input, and will not be overwritten")
