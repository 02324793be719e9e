"""Recognising other libraries' arrays by their attributes, so that none has to be imported."""

from functools import lru_cache
from typing import Any

import numpy as np

Items = list[tuple[Any, Any]]  # the names and columns of a table


def class_has(data: Any, *names: str) -> bool:
    """Looks at the class, since a table's columns are also attributes of the instance."""
    kind: Any = type(data)
    return _has(kind, names)


@lru_cache(maxsize=1024)
def _has(kind: type, names: tuple[str, ...]) -> bool:
    return all(hasattr(kind, name) for name in names)


def is_pandas(data: Any) -> bool:
    return class_has(data, "iloc", "take")


def is_xarray(data: Any) -> bool:
    return class_has(data, "dims", "variable")


def is_lazy(data: Any) -> bool:
    """Whether `data` is a Dask collection that has yet to be computed."""
    return class_has(data, "__dask_graph__") and data.__dask_graph__() is not None


def lazy_array(data: Any) -> Any:
    """The Dask array that `data` is, or that an xarray object holds; otherwise None."""
    data = data.data if is_xarray(data) else data
    return data if is_lazy(data) and class_has(data, "rechunk") else None


def named_columns(table: Any) -> Items | None:
    """The names and columns of any library's table, or of a dict; None if it is neither."""
    if isinstance(table, dict) or class_has(table, "columns", "items", "iloc"):
        return list(table.items())
    if class_has(table, "column_names"):  # Arrow
        return list(zip(table.column_names, table.columns, strict=True))
    names = getattr(getattr(table, "dtype", None), "names", None)  # records, FITS, astropy
    if names is None and not is_pandas(table) and not is_xarray(table):
        names = getattr(table, "columns", None)
    return None if names is None else [(name, table[name]) for name in names]


def for_pandas(column: Any) -> Any:
    """A column in a form that pandas can work on: not Arrow's, nor big-endian as in a FITS file."""
    if class_has(column, "has_nulls", "to_arrow") and column.dtype.is_integer():  # Polars
        column = column.to_arrow() if column.has_nulls() else column
    if class_has(column, "null_count", "type"):
        return column.to_pandas(integer_object_nulls=True)  # as floats, long ones would merge
    if is_pandas(column) and column.ndim == 2:
        kinds = ((name, kind) for name, kind in column.dtypes.items() if _is_swapped(kind))
        return column.astype({name: kind.newbyteorder() for name, kind in kinds})
    kind: Any = getattr(column, "dtype", None)
    return column.astype(kind.newbyteorder()) if _is_swapped(kind) else column


def _is_swapped(kind: Any) -> bool:
    return isinstance(kind, np.dtype) and not kind.isnative
