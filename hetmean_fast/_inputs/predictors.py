"""Reading the predictors of a regression, and making dummies of those that are labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .arrays import masked_floats, real_array
from .wrappers import unwrap


class Column(NamedTuple):
    name: str
    values: Floats  # or each row's place in `labels`; NaN where it is missing or masked
    masked: NDArray[np.bool_] | None
    labels: list[Any] | None = None


class Term(NamedTuple):
    """One of the user's columns. If it has levels, each but the first `skipped` has a dummy."""

    name: str
    levels: tuple[Any, ...] = ()
    skipped: int = 0

    def names(self) -> list[str]:
        dummies = [f"{self.name}[{level}]" for level in self.levels[self.skipped :]]
        return dummies if self.levels else [self.name]


def has_names(x: Any) -> bool:
    return hasattr(x, "columns") or isinstance(x, dict)


def read(x: Any, wanted: Sequence[str] | None = None) -> tuple[list[Column], int]:
    """The columns of an array, a Series, a DataFrame or a mapping, and the number of rows.

    Of named columns, only the `wanted` ones are read, in that order.
    """
    if has_names(x):
        items = x.items() if hasattr(x, "items") else ((name, x[name]) for name in x.columns)
        pairs = [(str(name), column) for name, column in items]
        if wanted is not None and [name for name, _ in pairs] != list(wanted):
            if missing := [name for name in wanted if name not in dict(pairs)]:
                raise ValueError(f"X has no column {missing[0]!r}")
            pairs = [(name, dict(pairs)[name]) for name in wanted]
        columns = [_column(name, column, f"column {name!r}") for name, column in pairs]
        if len({column.values.size for column in columns}) > 1:
            raise ValueError("the columns of X have unequal lengths")
        return columns, columns[0].values.size if columns else len(x)
    if hasattr(x, "toarray"):
        raise TypeError("X is sparse; pass X.toarray(), or use HetmeanRegressor")
    array, mask = _bare(x, "X")
    if array.ndim == 1:
        name = getattr(x, "name", None)
        return [_column("x0" if name is None else str(name), x, "X")], len(array)
    if array.ndim != 2:
        raise ValueError(f"X must have one or two dimensions, but has shape {array.shape}")
    rows = np.ascontiguousarray(array.T)
    if rows.dtype == np.float64 and mask is None:
        return [Column(f"x{k}", row, None) for k, row in enumerate(rows)], len(array)
    each: Any = rows if mask is None else np.ma.array(rows, mask=mask.T)
    return [_column(f"x{k}", each[k], f"column {k} of X") for k in range(len(rows))], len(array)


def terms_of(columns: list[Column], used: NDArray[np.bool_], intercept: bool) -> list[Term]:
    """With the levels that the `used` rows have. The first is the baseline, if there is one yet."""
    terms, baseline = [], intercept
    for name, values, _, labels in columns:
        if labels is None or not used.any():
            terms.append(Term(name))
            continue
        levels = tuple(labels[int(code)] for code in np.unique(values[used]))
        if baseline and len(levels) == 1:
            raise ValueError(f"column {name!r} is constant, so it has no coefficient; remove it")
        terms.append(Term(name, levels, int(baseline)))
        baseline = True
    return terms


def matrix(columns: list[Column], terms: list[Term], rows: int, intercept: bool) -> Floats:
    """A row for each coefficient, the intercept's ones first. A missing value is NaN."""
    out, at = np.empty((intercept + sum(len(t.names()) for t in terms), rows)), int(intercept)
    out[:at] = 1.0
    for column, term in zip(columns, terms, strict=True):
        if term.levels:
            codes = _codes(column, term)
            block = codes == np.arange(term.skipped, len(term.levels))[:, None]
            out[at : at + len(block)] = np.where(np.isnan(codes), np.nan, block)
        elif column.labels is None:
            out[at] = column.values
        else:  # numbers that this time come as categories
            numbers = masked_floats([*column.labels, None], f"column {term.name!r}")[0]
            out[at] = numbers[np.nan_to_num(column.values, nan=-1).astype(np.int64)]
        at += len(term.names())
    return out


def _codes(column: Column, term: Term) -> Floats:
    """Each row's place in the term's levels. The number 7 and the text "7" are one level."""
    present = ~np.isnan(column.values)
    seen, which = np.unique(column.values[present], return_inverse=True)
    labels = seen.tolist() if column.labels is None else [column.labels[int(k)] for k in seen]
    places = {_spelling(level): k for k, level in enumerate(term.levels)}
    places |= {level: k for k, level in enumerate(term.levels)}
    found = [places.get(label, places.get(_spelling(label))) for label in labels]
    if None in found:
        known = ", ".join(map(repr, term.levels[:10])) + ", …" * (len(term.levels) > 10)
        raise ValueError(
            f"column {term.name!r} has the level {labels[found.index(None)]!r}, "
            f"which was not in the fit; its levels were {known}"
        )
    codes = np.full(present.size, np.nan)
    codes[present] = np.array(found, np.float64)[which]
    return codes


def _spelling(label: Any) -> Any:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _bare(data: Any, what: str) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    array, mask, _ = unwrap(data, what)
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        array = np.array(data, dtype=object)  # or NumPy would spell out the numbers among text
    return array, mask


def _column(name: str, data: Any, what: str) -> Column:
    kind = getattr(data, "dtype", None)
    if getattr(kind, "name", None) == "category":
        codes = np.asarray(getattr(data, "cat", data).codes)
        return Column(name, np.where(codes < 0, np.nan, codes), None, list(data.dtype.categories))
    if getattr(kind, "tz", None) is not None:
        data = getattr(data, "dt", data).tz_convert(None)
    array, mask = _bare(data, what)
    if array.ndim != 1:
        raise ValueError(f"{what} must be one-dimensional, but has shape {array.shape}")
    if array.dtype.kind in "OSUT" and (text := _text(array, mask)):
        return Column(name, text[0], mask, text[1])
    array = real_array(
        np.ma.array(array, mask=mask) if mask is not None else array, what, times=True
    ).array
    if array.dtype.kind == "M":  # dates and time spans count as seconds, the first since 1970
        array = array - np.datetime64("1970-01-01")
    array = array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
    with np.errstate(over="ignore"):
        values = np.asarray(array, np.float64)
    return Column(name, values if mask is None else np.where(mask, np.nan, values), mask)


def _text(array: NDArray[Any], mask: NDArray[np.bool_] | None) -> tuple[Floats, list[str]] | None:
    """Each row's place among the sorted labels, and those; None if any is a number."""
    items = (array if mask is None else np.ma.array(array, mask=mask)).tolist()
    items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
    labels = sorted({item for item in items if isinstance(item, str) and item.strip()})
    if not labels:
        return None
    places: dict[Any, float] = {label: k for k, label in enumerate(labels)}
    others = [item for item in items if not isinstance(item, str)]
    if not np.isnan(masked_floats(np.array(others, dtype=object), "X")[0]).all():
        return None
    return np.array([places.get(item, np.nan) for item in items], np.float64), labels
