"""Choosing columns by name or by position."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .cells import tidy
from .request import FileError, Request, quoted

# Messages list at most this many columns.
_LISTED = 20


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


class Choice(NamedTuple):
    """Places of columns: the values, errors and predictors; and the groups' and sources' labels."""

    numbers: list[int]
    labels: list[int]


def choose(names: Sequence[str], candidates: Sequence[int], request: Request) -> Choice:
    """The columns that are asked for. Unnamed values are the only one of `candidates` left."""
    flags = [("--column", request.column), ("--errors", request.errors)]
    flags += [("--predictors", name) for name in request.predictors or ()]
    flags += [*(("--by", name) for name in request.by), ("--source", request.source)]
    taken: dict[int, str] = {}
    for flag, name in flags:
        if name is not None:
            if (k := find(names, name, "column")) in taken:
                raise FileError(f"{taken[k]} and {flag} name the same column")
            taken[k] = flag
    labels = [k for k, flag in taken.items() if flag in ("--by", "--source")]
    numbers, others = (
        [k for k in taken if k not in labels],
        [k for k in candidates if k not in taken],
    )
    if request.column is not None:
        return Choice(numbers + others * (request.predictors == ()), labels)
    others = others or ([0] if len(names) == 1 and not taken else [])
    if not others:
        raise FileError(f"no column holds numbers; the columns are {listed(names)}")
    if len(others) > 1:
        several = listed([names[k] or str(k + 1) for k in others])
        raise FileError(f"several columns hold numbers: {several}; choose one with --column")
    return Choice(others + numbers, labels)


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
