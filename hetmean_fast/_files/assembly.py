"""From what any reader found to the columns that a command uses."""

import re
import unicodedata
from dataclasses import replace
from itertools import accumulate, chain, cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import is_text, marker_values, without_markers
from .request import Cell, Choice, Column, FileError, Labels, Numbers, Request, Table, quoted
from .units import in_unit_of, states_a_unit

_SPACES = re.compile(r"[^\S\t\n\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_DATE = re.compile(r"(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?:\Z|[T ]\d)")
# Joins the labels of several columns into one group's.
_JOINER = " / "


def assemble(table: Table, request: Request) -> Column:
    markers = marker_values(request.missing)
    for numbers in table.numbers if markers else ():
        numbers.values[np.isin(numbers.values, markers)] = np.nan
    count, end = request.replicates, request.replicates + len(request.errors)
    measured, error_columns = table.numbers[:count], cycle(table.numbers[count:end] or [None])
    shared = Column("", np.empty(0), predictors=table.numbers[end:])
    shared.notes = [*table.notes, *table.choice.notes]
    keys = list(map(_tidied, table.labels))
    if table.choice.categories:
        _add_predictors(shared, keys, table.choice, request)
        keys = []
    if request.source is not None:
        shared.sources, unnamed = _with_unnamed_apart(keys.pop(), request)
        if found := sum(np.count_nonzero(unnamed & ~np.isnan(n.values)) for n in measured):
            shared.notes.append(
                f"{found} value(s) have no source, and each counts as a source of its own"
            )
    if keys:
        shared.groups, shared.labels = _joined(keys)
    shared.notes += [note for numbers in shared.predictors for note in numbers.notes]
    shared.notes += [f"read {quoted(n.name)} in {quoted(n.unit)}" for n in table.numbers if n.unit]
    parts = [_with_values(shared, n, e) for n, e in zip(measured, error_columns, strict=False)]
    return parts[0] if count == 1 else stacked(parts, [part.name for part in parts])


def stacked(parts: list[Column], names: list[str]) -> Column:
    """Columns or files as one, in the first unit stated. Each is a source, if none is named."""
    given = [Numbers(part.name, part.values, part.errors, part.unit) for part in parts]
    first, sizes = next(filter(states_a_unit, given), given[0]), [p.values.size for p in parts]
    numbers = [in_unit_of(first, each, False) for each in given]
    values = np.concatenate([each.values for each in numbers])
    column = Column(", ".join(dict.fromkeys(part.name for part in parts)), values, first.unit)
    column.notes = list(
        dict.fromkeys(chain(*(p.notes for p in parts), *(n.notes for n in numbers)))
    )
    if any(each.errors is not None for each in numbers):
        errors = [n.values * np.nan if n.errors is None else n.errors for n in numbers]
        column.errors = np.concatenate(errors)
    column.rows = np.concatenate(
        [np.arange(1, part.values.size + 1) if part.rows is None else part.rows for part in parts]
    )
    if groups := [Labels(part.groups, part.labels) for part in parts if part.groups is not None]:
        if len(groups) < len(parts):
            raise FileError("some of the files hold timings, and some do not")
        column.groups, column.labels = _chained(groups)
    if sources := [part.sources for part in parts if part.sources is not None]:
        column.sources = _chained(sources)
    else:
        column.sources = Labels(np.repeat(np.arange(len(parts)), sizes), names)
    return column


def _with_values(shared: Column, numbers: Numbers, errors: Numbers | None) -> Column:
    name, values, in_cells, unit, notes = numbers
    notes = [*shared.notes, *notes]
    column = replace(shared, name=name, values=values, unit=unit, errors=in_cells, notes=notes)
    if errors is not None:
        if in_cells is not None:
            raise FileError(f"column {quoted(name)} has errors in its cells; leave out --errors")
        errors = in_unit_of(numbers, errors, True)
        column.errors = errors.values
        column.notes += errors.notes
    return column


def _add_predictors(column: Column, keys: list[Labels], choice: Choice, request: Request) -> None:
    for k, name, key in zip(choice.labels, choice.categories, keys, strict=True):
        texts = [text for text in without_markers(key.names, request.missing) if is_text(text)]
        dates = [text for text in map(str, texts) if k not in choice.forced and _DATE.match(text)]
        if 2 * len(dates) > len(texts) and dates[0][:4].isdigit():
            column.predictors.append(_days(name, key, texts))
            continue
        if 2 * len(dates) > len(texts):
            column.notes.append(f"took {quoted(name)} for labels; write dates as in 2026-03-31")
        column.categories[name] = key


def _days(name: str, key: Labels, texts: list[Cell]) -> Numbers:
    """Dates as days since the earliest. Those that name no time zone are taken to be in UTC."""
    import pandas as pd

    stamps = pd.Series({text: str(text).replace(" UTC", "Z") for text in texts})
    dates = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    if dates.isna().any():
        raise FileError(
            f"{quoted(dates.isna().idxmax())} in {quoted(name)} is no date; correct it, or read "
            "the column as labels with --categories"
        )
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).reindex(key.names).to_numpy()
    note = f"took {quoted(name)} for days since {dates.idxmin()}"
    return Numbers(name, days[key.codes], notes=[note])


def _chained(keys: list[Labels]) -> Labels:
    """The labels of one part after those of another."""
    starts = accumulate((len(key.names) for key in keys), initial=0)
    codes = [key.codes.astype(np.int64) + start for key, start in zip(keys, starts, strict=False)]
    return _merged(np.concatenate(codes), [name for key in keys for name in key.names])


def _tidied(labels: Labels) -> Labels:
    """Merge the labels that differ only in white space, invisible characters or Unicode form."""
    return _merged(labels.codes, list(map(_visible, labels.names)))


def _merged(codes: NDArray[np.integer[Any]], names: list[str]) -> Labels:
    places: dict[str, int] = {}
    new = [places.setdefault(name, len(places)) for name in names]
    return Labels(codes if len(places) == len(new) else np.array(new)[codes], list(places))


def _with_unnamed_apart(sources: Labels, request: Request) -> tuple[Labels, NDArray[np.bool_]]:
    """The sources, with one of its own for each row that names none; and which rows those are."""
    blank = [k for k, name in enumerate(sources.names) if not name or name in request.missing]
    rows = np.flatnonzero(unnamed := np.isin(sources.codes, blank))
    codes = sources.codes.astype(np.int64)
    codes[rows] = len(sources.names) + np.arange(rows.size)
    return Labels(codes, sources.names + [f"(row {i + 1})" for i in rows.tolist()]), unnamed


def _visible(label: str) -> str:
    if label.isascii():
        return label.strip()
    return _SPACES.sub(" ", unicodedata.normalize("NFC", label.translate(_INVISIBLE))).strip()


def _joined(keys: list[Labels]) -> Labels:
    codes, names = keys[0]
    for key in keys[1:]:
        pairs = codes.astype(np.int64) * len(key.names) + key.codes
        distinct, firsts, codes = np.unique(pairs, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        halves = (divmod(pair, len(key.names)) for pair in distinct[order].tolist())
        codes = np.argsort(order)[codes]
        names = [names[a] + _JOINER + key.names[b] for a, b in halves]
    return Labels(codes, names)
