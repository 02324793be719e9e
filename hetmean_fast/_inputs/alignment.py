"""Matching arguments by the labels of pandas and xarray. Without such labels, position decides."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.warnings import HetmeanWarning, warn
from .libraries import class_has, for_pandas, is_pandas, is_xarray

_UNLABELLED = {np.ndarray, list, float, type(None)}


class _Axis(NamedTuple):
    name: Any  # of an xarray dimension
    labels: Any  # a pandas Index, or None


def by_rows(*arguments: Any) -> list[Any]:
    """The arguments, with their rows in the order of the first one that has labels."""
    if set(map(type, arguments)) <= _UNLABELLED:
        return list(arguments)
    first: list[_Axis] = []

    def aligned(data: Any) -> Any:
        if _is_mapping(data):
            return {name: aligned(column) for name, column in data.items()}
        if not (axes := _axes(data)):
            return data
        first[:] = first or axes
        name, labels = first[0]
        if name is not None and name in [axis.name for axis in axes[1:]]:
            data = data.transpose(name, ...)
        found = _reordered(data, 0, labels)
        if found is not data and not (_axes(arguments[0]) or _is_mapping(arguments[0])):
            warn(
                HetmeanWarning(
                    "two arguments have the same labels in different orders, but the values have "
                    "none, so they were taken to be in the order of the first; give them labels"
                )
            )
        return found

    return list(map(aligned, arguments))


def like(data: Any, values: Any) -> Any:
    """`data` arranged so that broadcasting it against `values` matches their labels.

    A list of labelled arrays has the labels of its first.
    """
    listed = isinstance(values, list | tuple) and len(values) > 0
    wanted = _axes(values[0] if listed else values)
    if wanted and isinstance(data, list | tuple):
        return [like(item, values) for item in data] if listed else data
    if not (wanted and (given := _axes(data))):
        return data
    names, dimensions = [axis.name for axis in given], [axis.name for axis in wanted]
    unknown, spare = set(names) - set(dimensions), set(dimensions) - set(names)
    if None not in names + dimensions and len(unknown) == len(spare) == 1:  # one differs in name
        data, names = data.rename({unknown.pop(): spare.pop()}), dimensions
    if None not in names and set(names) <= set(dimensions):
        data = data.expand_dims([name for name in dimensions if name not in names])
        data = data.transpose(*dimensions)
    elif _labels_the_rows(given, wanted) and is_pandas(data):
        return _reordered(data, 0, wanted[0].labels).to_frame()
    for place, axis in zip(range(data.ndim)[::-1], wanted[::-1], strict=False):
        data = _reordered(data, place, axis.labels)
    return data


def in_order(data: Any, labels: Any) -> Any:
    """`data` with its rows in the order of `labels`, if it has those labels."""
    if labels is None or not _axes(data):
        return data
    import pandas as pd

    return _reordered(data, 0, pd.Index(list(labels)))


def _is_mapping(data: Any) -> bool:
    return isinstance(data, dict) or class_has(data, "data_vars")


def _axes(data: Any) -> list[_Axis]:
    if is_pandas(data):
        return [_Axis(None, labels) for labels in data.axes]
    if is_xarray(data):  # dim_0, dim_1, … are what it calls the dimensions that have no name
        return [
            _Axis(None if name == f"dim_{k}" else name, data.indexes.get(name))
            for k, name in enumerate(data.dims)
        ]
    return []


def _labels_the_rows(given: list[_Axis], table: list[_Axis]) -> bool:
    """Whether one axis has the labels of a table's rows, and not those of its columns.

    The default index 0, 1, 2, … on a square table does not count.
    """
    shared = [_same_labels(given[0].labels, axis.labels) for axis in table]
    if len(given) != 1 or shared != [True, False]:
        return False
    rows, columns = given[0].labels, table[1].labels
    return columns is None or len(rows) != len(columns) or list(rows) != list(range(len(rows)))


def _are_comparable(given: Any, wanted: Any) -> bool:
    if given is None or wanted is None:
        return False
    return len(given) == len(wanted) and given.nlevels == wanted.nlevels


def _same_labels(given: Any, wanted: Any) -> bool:
    if not _are_comparable(given, wanted):
        return False
    return bool(given.equals(wanted) or (given.isin(wanted).all() and wanted.isin(given).all()))


def _reordered(data: Any, axis: int, wanted: Any) -> Any:
    given = _axes(data)[axis].labels
    if given is None or wanted is None or given.equals(wanted):
        return data
    given, wanted = for_pandas(given), for_pandas(wanted)
    if not _same_labels(given, wanted):
        if _are_comparable(given, wanted) and (shared := given.isin(wanted)).mean() >= 0.5:
            odd = [*given[~shared][:1], *wanted[~wanted.isin(given)][:1]]
            warn(
                HetmeanWarning(
                    f"two arguments share most labels, but not {' or '.join(map(repr, odd))}, so "
                    "they were matched by position; correct the labels, or pass arrays"
                )
            )
        return data
    if not given.is_unique:
        warn(
            HetmeanWarning(
                "two arguments have the same labels in different orders, but some labels repeat, "
                "so they were matched by position; make the labels unique, or pass arrays"
            )
        )
        return data
    order = given.get_indexer(wanted)
    if is_pandas(data):
        return for_pandas(data).take(order, axis=axis)
    return data.isel({data.dims[axis]: order})
