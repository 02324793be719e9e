"""An array of any layout and type, read as rows of float64 a block at a time."""

import math
import operator
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers

from .errors import interpret, position
from .wrappers import Unwrapped

# Differences of times beyond this could overflow as integers, and need no more than a float.
_EXACT_SPAN = 2.0**62
_NO_OVERFLOW = nullcontext()


def checked_axes(axis: Any, ndim: int) -> tuple[int, ...]:
    """The axes to reduce, ascending."""
    if axis is None:
        return tuple(range(ndim))
    try:
        axes = (
            [*map(operator.index, axis)] if isinstance(axis, tuple | list) else operator.index(axis)
        )
    except TypeError:
        raise TypeError(f"axis must be None, an integer or a tuple of them, not {axis!r}") from None
    return tuple(sorted(normalize_axis_tuple(axes, ndim, "axis")))


class Rows(NamedTuple):
    values: Floats  # a row for each slice, with NaN for whatever is left out
    errors: Floats | None
    has_nan: NDArray[np.bool_] | None  # which rows had a NaN that was not masked, if any did
    origins: Integers | None  # for times, the integer from which each row is measured


class Slices:
    """The slices of an array along some axes, numbered in the order of the result."""

    def __init__(self, data: Unwrapped, errors: Unwrapped | None, axes: tuple[int, ...]) -> None:
        self._data, self._errors, full = data, errors, data.array.shape
        self._order = [k for k in range(len(full)) if k not in axes] + list(axes)
        self.shape = tuple(full[k] for k in range(len(full)) if k not in axes)
        self.count, self.size = math.prod(self.shape), math.prod(full[k] for k in axes)

    def blocks(self, values_each: int) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The first slice and the index of each block, of at most `values_each` if possible."""
        depth, inner = len(self.shape), 1
        while depth and inner * self.shape[depth - 1] * max(self.size, 1) <= values_each:
            depth, inner = depth - 1, inner * self.shape[depth - 1]
        if depth == 0:
            yield 0, (...,)
            return
        length, step = self.shape[depth - 1], max(values_each // (inner * max(self.size, 1)), 1)
        for k, outer in enumerate(np.ndindex(self.shape[: depth - 1])):
            for start in range(0, length, step):
                yield (k * length + start) * inner, (*outer, slice(start, start + step))

    def index_of(self, numbers: Integers) -> tuple[Any, ...]:
        return np.unravel_index(numbers, self.shape) if self.shape else (...,)

    def read(self, index: tuple[Any, ...], *, fresh: bool = True) -> Rows:
        """A block, which is a copy if it must be `fresh`. Requires that a slice has values."""
        raw, origins = self._part(self._data.array, index), None
        if raw.dtype.kind in "mM":
            values, origins = _from_origins(raw.reshape(-1, self.size))
        elif fresh or self._data.mask is not None or self._errors is not None:
            values = self._floats(raw)
        else:
            values = self._floats(raw, copy=None if raw.flags.carray else True)
        missing = np.isnan(values) if raw.dtype.kind in "fmM" else None
        if self._data.mask is not None:
            mask = self._part(self._data.mask, index).reshape(values.shape)
            values[mask], missing = np.nan, None if missing is None else missing & ~mask
        errors = None
        if self._errors is not None:
            errors = self._floats(self._part(self._errors.array, index))
            if self._errors.mask is not None:
                errors[self._part(self._errors.mask, index).reshape(values.shape)] = np.nan
            missing = None if missing is None else missing & (errors != np.inf)
            interpret(values, errors)
        has_nan: Any = (
            missing.any(axis=1) if missing is not None and np.count_nonzero(missing) else None
        )
        return Rows(values, errors, has_nan, origins)

    def nan_error(self, name: str) -> ValueError:
        array, mask, _ = self._data
        missing = np.isnan(array) if mask is None else np.isnan(array) & ~mask
        return ValueError(
            f"{name} contains NaN{position(int(missing.argmax()), array.shape)}; "
            "pass nan_policy='omit' to leave missing values out"
        )

    def _part(self, array: NDArray[Any], index: tuple[Any, ...]) -> NDArray[Any]:
        part: NDArray[Any] = array.transpose(self._order)[index]
        return part

    def _floats(self, part: NDArray[Any], copy: bool | None = True) -> Floats:
        with np.errstate(over="ignore") if part.itemsize > 8 else _NO_OVERFLOW:
            return np.array(part, np.float64, order="C", copy=copy).reshape(-1, self.size)


def _from_origins(times: NDArray[Any]) -> tuple[Floats, Integers]:
    """Each row's times as floats, measured from its middle one so that no digit is lost."""
    known, ticks = ~np.isnat(times), times.astype(np.int64)
    ranked = np.sort(times, axis=1).astype(np.int64)  # NaT sorts last
    origins = np.take_along_axis(ranked, known.sum(axis=1, keepdims=True) // 2 % times.shape[1], 1)
    rough = ticks.astype(np.float64) - origins
    values = np.where(np.abs(rough) < _EXACT_SPAN, ticks - origins, rough)
    return np.where(known, values, np.nan), origins[:, 0]
