"""Choosing columns by name or by position."""

import re
import unicodedata
from collections.abc import Sequence

from .cells import tidy
from .request import Choice, FileError, Request, quoted

# Messages list at most this many columns.
_LISTED = 20
# What pandas and R call the column in which they save the rows' index.
_INDEX = re.compile(r"|Unnamed: \d+(?:\.\d+)*|__index_level_\d+__|\.\.\.1")


def folded(name: object) -> str:
    """A name without accidental differences: case, spaces or underscores, Unicode form."""
    return " ".join(
        tidy(unicodedata.normalize("NFKC", str(name))).casefold().replace("_", " ").split()
    )


def positions(count: int) -> list[str]:
    """The names of columns that have none: 1, 2, 3, …"""
    return [str(k + 1) for k in range(count)]


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more


def choose(
    names: Sequence[str], candidates: Sequence[int], text_columns: Sequence[int], request: Request
) -> Choice:
    """The columns that are asked for. Unnamed values are the only one of `candidates` left."""
    if len(request.errors) not in (0, 1, request.replicates):
        raise FileError("give --errors once, or once for each --column")
    flags: list[tuple[str, str | None]] = [("--column", name) for name in request.column]
    flags += [("--errors", name) for name in request.errors]
    flags += [("--predictors", name) for name in request.predictors or ()]
    flags += [*(("--by", name) for name in request.by), ("--source", request.source)]
    taken: dict[int, str] = {}
    for flag, name in flags:
        if name is not None:
            if (k := find(names, name, "column")) in taken:
                raise FileError(f"{taken[k]} and {flag} name the same column")
            taken[k] = flag
    labels = [k for k, flag in taken.items() if flag in ("--by", "--source")]
    numbers = [k for k in taken if k not in labels]
    others = [k for k in candidates if k not in taken]
    if request.predictors is not None:
        return _with_predictors(names, (numbers, others), text_columns, request)
    if request.column:
        return Choice(numbers, labels)
    others = others or ([0] if len(names) == 1 and not taken else [])
    if not others:
        raise FileError(f"no column holds numbers; the columns are {listed(names)}")
    notes = []
    if [_is_index(names[k]) for k in others] == [True, False] and others[0] == 0:
        others, notes = others[1:], [_passed_over(0, "--column")]
    if len(others) > 1:
        several = listed([names[k] or str(k + 1) for k in others])
        raise FileError(f"several columns hold numbers: {several}; choose one with --column")
    return Choice(others + numbers, labels, (), notes)


def _with_predictors(
    names: Sequence[str],
    places: tuple[list[int], list[int]],
    text_columns: Sequence[int],
    request: Request,
) -> Choice:
    """From the columns that were named, and the other candidates.

    By default the predictors are the other columns of numbers; if there are none, those of labels;
    and only as a last resort the index.
    """
    (named, others), fixed = places, 1 + len(request.errors)
    forced = [find(names, name, "column") for name in request.categories]
    if any(k in named[:fixed] for k in forced):
        raise FileError("--categories names the response or its errors")
    free = [k for k in range(len(names)) if k not in named + forced and not request.predictors]
    index = [k for k in free if _is_index(names[k])]
    measured = [k for k in free if k in others and k not in [*text_columns, *index]]
    texts = [k for k in free if k in text_columns and k not in index]
    if measured or forced or request.predictors:
        predictors = named[fixed:] + measured
    else:
        predictors = texts or [k for k in index if k in others]
    labels = list(dict.fromkeys([k for k in predictors if k in text_columns] + forced))
    numbers = named[:fixed] + [k for k in predictors if k not in labels]
    notes = [_passed_over(k, "--predictors") for k in index if k in others and k not in predictors]
    if unused := [names[k] for k in free if k not in predictors + index]:
        notes.append(
            f"left out {listed(unused)}, which hold(s) few numbers or none; --categories adds "
            "labels, --predictors takes dates, and --missing names the marks of missing numbers"
        )
    return Choice(numbers, labels, [names[k] for k in labels], notes, forced)


def _is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(name))


def _passed_over(k: int, flag: str) -> str:
    return f"left out column {k + 1}, which has no name, as an index; {flag} {k + 1} takes it"


def find(names: Sequence[str], wanted: str, kind: str) -> int:
    """The place of an exact name, or else of a loosely equal one, or else of a position."""
    exact = [k for k, name in enumerate(names) if name == wanted]
    matches = exact or [k for k, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(matches) > 1:
        places = " or ".join(str(k + 1) for k in matches[:_LISTED])
        raise FileError(f"several {kind}s are named {quoted(wanted)}; give a position: {places}")
    if matches:
        return matches[0]
    if wanted in positions(len(names)):
        return int(wanted) - 1
    raise FileError(f"there is no {kind} {quoted(wanted)}; the {kind}s are {listed(names)}")
