"""Labels of groups or sources, as numbers in order of first appearance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Integers

from .libraries import for_pandas, is_xarray, named_columns
from .wrappers import Mask, unwrap


class Labels(NamedTuple):
    codes: Integers  # −1 where a label is missing
    names: NDArray[Any]


def checked_labels(labels: Any, name: str, count: int, nan_policy: str) -> Labels:
    """Labels of any hashable type, one for each of `count` values."""
    import pandas as pd

    if isinstance(labels, str | bytes | set | dict) or not hasattr(labels, "__len__"):
        raise TypeError(f"{name} must give a label for each value, not a {type(labels).__name__}")
    if columns := named_columns(labels):
        found = [_column(column, name) for _, column in columns]
        labels = pd.MultiIndex.from_arrays([column for column, _ in found])
        masks = [mask for _, mask in found if mask is not None]
    else:
        labels, mask = _column(labels, name)
        masks = [] if mask is None else [mask]
    if getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {labels.shape}")
    if len(labels) != count:
        raise ValueError(f"there are {count} values, but {name} has {len(labels)} labels")
    if isinstance(labels, pd.MultiIndex):
        masks += [level < 0 for level in labels.codes]
    gaps = np.any(masks, axis=0) if masks else None
    try:
        codes, names = pd.factorize(labels if gaps is None else labels[~gaps])
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels: {error}") from None
    if gaps is not None:
        codes, known = np.full(count, -1), codes
        codes[~gaps] = known
    if nan_policy != "omit" and count and codes.min() < 0:
        raise ValueError(
            f"{name} has no label at position {codes.argmin()}; "
            "pass nan_policy='omit' to leave such rows out"
        )
    return Labels(codes.astype(np.int64, copy=False), np.asarray(names))


def _column(labels: Any, name: str) -> tuple[Any, Mask | None]:
    """Labels as pandas can take them, and which are masked."""
    import pandas as pd

    labels = for_pandas(labels.data if is_xarray(labels) else labels)
    if isinstance(labels, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return labels, None
    if not hasattr(labels, "dtype"):
        return pd.Series(list(labels), dtype=object), None
    if labels.dtype == object:  # dates among them stay the objects that they are
        return np.asarray(labels), np.ma.getmaskarray(labels) if np.ma.isMA(labels) else None
    array, mask, _ = unwrap(labels, name)
    return for_pandas(array), mask
