"""The command's arguments and help."""

import argparse
import math
import re
from pathlib import Path
from typing import Any, NoReturn

from .._runtime.version import __version__

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", r"\t": "\t", "space": " ", "none": ""}
_MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_ERRORS_HELP = "the reported standard errors, unless cells such as 8.7 ± 0.2 or 8.7(2) give them"


class UsageError(Exception):
    """The arguments make no sense."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)
        # So that markers such as -9.99e99 and -999,0 are taken for values, not flags.
        self._negative_number_matcher = re.compile(r"-[.,]?\d")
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
        (
            "combine",
            "average a column, with error bars, groups or sources if it has them",
            _combine,
        ),
        ("fit", "fit the mean and the noise of a column by maximum likelihood", _fit),
        ("regress", "fit a linear model to the columns of a file", _regress),
        ("simulate", "compare estimators on simulated noise", _simulate),
        ("reproduce", "run the study of Han, Shetty and Shkrob", _reproduce),
        ("warmup", "compile everything now, as for an image, on all cores", lambda parser: None),
    ):
        add_arguments(commands.add_parser(name, help=summary, description=summary))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    _columns(parser)
    add = parser.add_argument_group("the fit").add_argument
    add(
        "--sigma-min",
        type=float,
        metavar="S",
        help="the lowest noise level; default: from the data",
    )
    add("--sigma-max", type=float, metavar="S", help="the highest noise level; default: none")
    add(
        "--method",
        choices=("auto", "paper", "global"),
        default="auto",
        help="paper: the published recipe; global: the global maximum, proved",
    )
    _file_and_output(parser)


def _combine(parser: argparse.ArgumentParser) -> None:
    _columns(parser, several=True)
    add = parser.add_argument
    add("--errors", action="append", metavar="COLUMN", help=_ERRORS_HELP)
    add("--source", metavar="COLUMN", help="who or what made each measurement")
    add("--no-pool", action="store_true", help="do not let the groups learn their noise together")
    add("--null", type=_number, metavar="VALUE", help="print the p-value for a mean of VALUE")
    _file_and_output(parser, several=True)


def _regress(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--response", dest="column", required=True, metavar="COLUMN", help="the column to explain")
    add(
        "--predictors",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="default: every other column of numbers; or of text, if there are none",
    )
    add(
        "--categories",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="more predictors, each read as labels even if it holds numbers",
    )
    add("--errors", metavar="COLUMN", help=_ERRORS_HELP)
    add("--no-intercept", action="store_true", help="fit no constant")
    _file_and_output(parser)


def _columns(parser: argparse.ArgumentParser, several: bool = False) -> None:
    add = parser.add_argument
    add(
        "--column",
        action="append",
        help="the column's name or position; optional if only one holds numbers; "
        "repeat it for replicates",
    )
    # `fit` takes one name for each flag, since a FILE may follow it.
    count: dict[str, Any] = {"nargs": "+", "action": "extend"} if several else {"action": "append"}
    add("--by", metavar="COLUMN", help="one estimate for each label; may be repeated", **count)


def _file_and_output(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument(
        "files",
        nargs="*" if several else "?",
        metavar="FILE",
        help="CSV, TSV, a list of numbers, .npy, .xlsx, Parquet or JSON timings, perhaps "
        "compressed; - or nothing for standard input" + "; several are each a source" * several,
    )
    add = parser.add_argument_group("output").add_argument
    add("--confidence", type=_level, default=0.95, metavar="LEVEL", help="default: 0.95")
    add("--json", action="store_true", help="write JSON in place of the summary")
    add("--output", type=Path, metavar="FILE", help="write to a file: .json, .csv, .tsv or text")
    add("--plot", type=Path, metavar="FILE", help="draw the result: .png, .pdf or .svg")
    add = parser.add_argument_group("reading, where the file is ambiguous").add_argument
    add("--missing", action="append", metavar="TEXT", help="a marker such as -999; may be repeated")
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
        "student-3, cauchy or six-decades; with parameters, as in needle:alpha=2. Or your own, as "
        "module:function or file.py:function",
    )
    add("--n", nargs="+", required=True, type=_whole, help="the sample sizes")
    add("--repeats", type=_whole, default=150, metavar="R", help="default: 150")
    add(
        "--estimators",
        nargs="+",
        metavar="NAME",
        help="of average, eb, eb-paper, eb-global, mean, median, trimmed, huber, biweight, "
        "student, known-sigma, known-g and truncation, or module:function; "
        "default: eb median known-g",
    )
    add(
        "--measures",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="add any of bias, rmse, coverage and length, each with its Monte Carlo error",
    )
    add("--confidence", type=_level, default=0.95, metavar="LEVEL", help="default: 0.95")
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


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number, such as 0 or 877.75")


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
