"""The command's arguments and help."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .._runtime.version import __version__

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", r"\t": "\t", "space": " ", "none": ""}
_MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


class UsageError(Exception):
    """The arguments make no sense."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)
        self.add_argument("--version", action="version", version=f"hetmean {__version__}")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hetmean",
        description="Estimate one mean from measurements of unknown and unequal quality.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in (
        ("fit", "estimate the mean of a column in a file", _fit),
        ("simulate", "compare estimators on simulated noise", _simulate),
        ("reproduce", "run the study of Han, Shetty and Shkrob", _reproduce),
    ):
        add_arguments(commands.add_parser(name, help=summary, description=summary))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="CSV, TSV, a list of numbers, .npy, .xlsx or Parquet; - or nothing for standard input",
    )
    add("--column", help="the column's name or position; optional if only one holds numbers")
    add("--by", metavar="COLUMN", help="fit each group of rows that share a label in this column")
    add = parser.add_argument_group("the fit").add_argument
    add("--confidence", type=_level, default=0.95, metavar="LEVEL", help="default: 0.95")
    add(
        "--sigma-min",
        type=float,
        metavar="S",
        help="the lowest noise level; default: from the data",
    )
    add("--sigma-max", type=float, metavar="S", help="the highest noise level; default: none")
    add("--method", choices=("auto", "paper"), default="auto", help="paper: the published recipe")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="write JSON in place of the summary")
    add("--output", type=Path, metavar="FILE", help="write to a file: .json, .csv, .tsv or text")
    add("--plot", type=Path, metavar="FILE", help="draw the fit: .png, .pdf or .svg")
    add = parser.add_argument_group("reading, where the file leaves doubt").add_argument
    add("--sheet", help="the name or position of a workbook's sheet")
    add("--delimiter", type=_delimiter, help="one character, or tab, space or none")
    add("--decimal", type=_mark, metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1250 or shift_jis")
    add(
        "--header-line", type=_line, metavar="N", help="the line with the names; 0 if there is none"
    )


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--scenario",
        nargs="+",
        required=True,
        metavar="NAME",
        help="equal, quadratic, signals-cbrt, signals-sqrt, two-point, three-point, needle, "
        "student-3, cauchy or six-decades; with parameters, as in needle:alpha=2",
    )
    add("--n", nargs="+", required=True, type=_whole, help="the sample sizes")
    add("--repeats", type=_whole, default=150, metavar="R", help="default: 150")
    add(
        "--estimators",
        nargs="+",
        metavar="NAME",
        help="of eb, eb-paper, mean, median, known-sigma, known-g and truncation; "
        "default: eb median known-g",
    )
    _running(parser)


def _reproduce(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        choices=("auto", "paper"),
        default="auto",
        help="paper: add the published recipe",
    )
    add("--quick", action="store_true", help="fewer repeats and smaller samples")
    _running(parser)


def _running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the same command resumes from it")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--workers", type=int, metavar="W", help="local threads; default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, not on local threads")


def _level(text: str) -> float:
    try:
        if 0 < (level := float(text)) < 1:
            return level
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a level between 0 and 1, such as 0.95")


def _whole(text: str) -> int:
    try:
        if (value := float(text)).is_integer():
            return int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 500 or 1e4")


def _line(text: str) -> int:
    if (line := _whole(text)) < 0:
        raise argparse.ArgumentTypeError("a line number cannot be negative")
    return line


def _delimiter(text: str) -> str:
    if text not in _DELIMITERS and (len(text) != 1 or text in '"\r\n'):
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, tab, space or none")
    return _DELIMITERS.get(text, text)


def _mark(text: str) -> str:
    if text not in _MARKS:
        raise argparse.ArgumentTypeError(f"{text!r} is neither . nor ,")
    return _MARKS[text]
