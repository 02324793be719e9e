"""Averaging a Dask array, block by block and only when it is computed."""

import math
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from .._inputs.arrays import real_array
from .._inputs.errors import checked_errors
from .._inputs.libraries import lazy_array
from .._inputs.wrappers import Unwrapped
from .._runtime.warnings import HetmeanWarning, warn
from . import arrays, pooling
from .pooling import Pool


def reduce(a: Any, errors: Any, pool: bool, options: arrays.Options) -> Any:
    if any(map(math.isnan, a.shape)):
        raise ValueError("the Dask array's chunk sizes are unknown; call compute_chunk_sizes()")
    dtype = arrays.result_type(real_array(np.empty(0, a.dtype), "a", times=True).array.dtype)
    axes, options = options.axes, options._replace(workers=1, progress=False)
    method = "tasks" if pool else None  # `vindex` fails after a peer-to-peer rechunk
    if any(len(a.chunks[k]) > 1 for k in axes):  # a slice must lie within one block
        a = a.rechunk({k: -1 if k in axes else "auto" for k in range(a.ndim)}, method=method)
    standard_errors = None if errors is None else _aligned(errors, a, method)
    learned = _learning(a, standard_errors, axes) if pool else None
    if learned is not None:
        a, standard_errors = (
            _after(learned, a),
            None if standard_errors is None else _after(learned, standard_errors),
        )
    kept = options._replace(keepdims=True)
    chunks = [(1,) if k in axes else sizes for k, sizes in enumerate(a.chunks)]
    meta = np.empty((0,) * a.ndim, dtype)
    meta = np.ma.array(meta) if np.ma.isMaskedArray(a._meta) else meta
    out = da.map_blocks(
        _reduce_block, a, standard_errors, learned, options=kept, chunks=chunks, meta=meta
    )
    return out if options.keepdims else out.squeeze(axes)


def _aligned(errors: Any, a: Any, method: str | None) -> Any:
    """In the chunks of `a`. They are broadcast within each block, since Dask would drop a mask."""
    if (standard_errors := lazy_array(errors)) is None:
        array, mask, unit = real_array(errors, "errors", times=True)
        if unit is not None:
            warn(HetmeanWarning(f"errors are in {unit}, but a Dask array has no unit"))
        standard_errors = da.from_array(array if mask is None else np.ma.array(array, mask=mask))
    lengths = zip(standard_errors.shape[::-1], a.shape[::-1], strict=False)
    if standard_errors.ndim > a.ndim or any(length not in (1, full) for length, full in lengths):
        raise ValueError(
            f"errors have shape {standard_errors.shape}, but the values have {a.shape}"
        )
    standard_errors = standard_errors[(None,) * (a.ndim - standard_errors.ndim)]
    return standard_errors.rechunk(
        [a.chunks[k] if n == a.shape[k] else (1,) for k, n in enumerate(standard_errors.shape)],
        method=method,
    )


def _unwrapped(block: Any, errors: Any) -> tuple[Unwrapped, Unwrapped | None]:
    data = real_array(block, "a", times=True)
    return data, None if errors is None else checked_errors(errors, data)


def _reduce_block(block: Any, errors: Any, pool: Pool | None, options: arrays.Options) -> Any:
    return arrays.reduce(*_unwrapped(block, errors), pool, options)


def _learning(a: Any, standard_errors: Any, axes: tuple[int, ...]) -> Any:
    """One block, a Pool, learned from the same slices as for an array in memory."""
    outer = [k for k in range(a.ndim) if k not in axes]
    shape, size = [a.shape[k] for k in outer], math.prod(a.shape[k] for k in axes)
    if math.prod(shape) < 2 or size < 2:
        return None
    index = np.unravel_index(pooling.picks(math.prod(shape), size), shape)

    def picked(array: Any) -> Any:
        filled = array.map_blocks(_filled, meta=np.empty(0, arrays.result_type(array.dtype)))
        return (
            da.broadcast_to(filled, a.shape)
            .transpose(*outer, *axes)
            .vindex[index]
            .rechunk(-1, method="tasks")
        )

    # As a `delayed` call, this would make Dask read the stack frame by frame, and hold it whole.
    rows, errors = picked(a), None if standard_errors is None else picked(standard_errors)
    return da.map_blocks(
        _learn, rows, errors, drop_axis=range(rows.ndim), meta=np.empty((), object)
    )


def _after(learned: Any, array: Any) -> Any:
    """The same array, from copies of its tasks that wait until the noise is `learned`.

    Otherwise every block would be held from the first pass to the second. Dask's `bind` is meant
    for this, but leaves the references inside a `Task` to the originals (dask/dask#12455).
    """
    from dask._task_spec import DataNode, Task, TaskRef, convert_legacy_graph

    array = array.map_blocks(_first, meta=array._meta)  # persisted blocks have no task to copy
    graph = convert_legacy_graph(dict(array.dask))
    tasks = {key: node for key, node in graph.items() if not isinstance(node, DataNode)}
    suffix = f"-{tokenize(learned.name, array.name)}"
    keys = {k: (k[0] + suffix, *k[1:]) if isinstance(k, tuple) else f"{k}{suffix}" for k in tasks}
    copies: dict[Any, Any] = {}
    for key, node in tasks.items():
        copy = node.substitute(keys, key=keys[key])
        first = not any(each in tasks for each in node.dependencies)
        copies[keys[key]] = (
            Task(keys[key], _first, copy, TaskRef((learned.name,))) if first else copy
        )
    layers = HighLevelGraph.from_collections(array.name + suffix, copies, [learned, array])
    return da.Array(layers, array.name + suffix, array.chunks, meta=array._meta)


def _first(block: Any, *_: Any) -> Any:
    return block


def _filled(block: Any) -> Any:
    """A block with NaN for its masked entries, since `vindex` drops a mask."""
    block = block.astype(arrays.result_type(block.dtype), copy=False)
    absent: Any = np.array("NaT" if block.dtype.kind in "mM" else np.nan, block.dtype)
    return np.ma.filled(block, absent)


def _learn(rows: Any, errors: Any) -> Pool:
    return arrays.learn(*_unwrapped(rows, errors), tuple(range(1, rows.ndim)))
