"""Labels of groups or sources, as numbers in order of first appearance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Integers


class Labels(NamedTuple):
    codes: Integers  # −1 where a label is missing
    names: NDArray[Any]


def checked_labels(labels: Any, name: str, count: int, nan_policy: str) -> Labels:
    """Labels of any hashable type, one for each of `count` values."""
    import pandas as pd

    if isinstance(labels, pd.DataFrame):
        labels = pd.MultiIndex.from_frame(labels)
    if isinstance(labels, str | bytes | set | dict) or not hasattr(labels, "__len__"):
        raise TypeError(f"{name} must give a label for each value, not a {type(labels).__name__}")
    if getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {labels.shape}")
    if len(labels) != count:
        raise ValueError(f"there are {count} values, but {name} has {len(labels)} labels")
    gaps = np.ma.getmaskarray(labels) if np.ma.isMaskedArray(labels) else None
    if isinstance(labels, pd.MultiIndex):
        gaps = np.any([level < 0 for level in labels.codes], axis=0)
    if not isinstance(labels, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        labels = (
            np.asarray(labels)
            if hasattr(labels, "dtype")
            else pd.Series(list(labels), dtype=object)
        )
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
