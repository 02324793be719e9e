"""Fitting many samples at once."""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetmean_kernels.compiler.jit import Floats, Integers

from .._inputs import options
from .._inputs.arrays import frozen, to_floats
from .._inputs.options import NanPolicy
from .._inputs.samples import Samples, many
from .._runtime import stored
from .._runtime.floats import quiet, quiet_methods
from .._runtime.warnings import empty, not_converged, repeated, skewed, warn
from . import engine
from .driver.batch import Records, Starts
from .driver.solve import Settings
from .intervals import ConfidenceInterval, interval_ends
from .result import Fit, build
from .settings import Method, checked_settings, checked_starts


@quiet_methods
class Fits:
    """The results of `fit_many`. Each attribute is an array with one entry for each sample.

    ``fits[i]`` (or ``fits[i, j]``) is the whole `Fit` of one sample, and iteration gives them all
    in row-major order. An invalid sample has ``n == 0`` and NaN for `mu`.

    Attributes
    ----------
    mu, loglik, gap, sigma_min, n, n_iter, converged, skewed, repeated_value : ndarray
        As in `Fit`.
    shape : tuple
        The shape of the input without `axis`.
    """

    def __init__(
        self,
        samples: Samples,
        records: Records,
        details: Floats,
        method: str,
        settings: Settings,
        workers: int | None,
    ) -> None:
        self._samples, self._records, self._details = samples, records, details
        self._method, self._settings, self._workers = method, settings, workers
        self._detail_ends = np.cumsum(records["atoms"] + records["n_iter"])
        self.shape = samples.shape
        self.mu: Floats = self._column(records["mu"])
        self.loglik: Floats = self._column(records["loglik"])
        self.gap: Floats = self._column(records["gap"])
        self.sigma_min: Floats = self._column(records["sigma_min"])
        self.n: Integers = self._column(samples.sizes)
        self.n_iter: Integers = self._column(records["n_iter"])
        self.converged: NDArray[np.bool_] = self._column(records["converged"])
        self.skewed: NDArray[np.bool_] = self._column(records["skewed"])
        self.repeated_value: Floats = self._column(records["repeated"])

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval[Floats]:
        """Arrays of the ends that `Fit.confidence_interval` gives, on the same workers."""
        floors = np.fmax(self._records["step"], self._settings.sigma_min)
        ends = interval_ends(
            self._samples,
            self._records["mu"],
            floors,
            self._settings.sigma_max,
            confidence_level,
            self._workers,
        )
        return ConfidenceInterval(*(end.reshape(self.shape) for end in ends.T))

    def __len__(self) -> int:
        return self._records.size

    def __iter__(self) -> Iterator[Fit]:
        return map(self._fit, range(len(self)))

    def __getitem__(self, index: int | tuple[int, ...]) -> Fit:
        places = [operator.index(i) for i in (index if isinstance(index, tuple) else (index,))]
        shape = self.shape if len(places) == len(self.shape) else (len(self),)
        if len(places) != len(shape) or not all(
            -n <= i < n for i, n in zip(places, shape, strict=True)
        ):
            raise IndexError(f"index {index} is out of range for fits of shape {self.shape}")
        return self._fit(int(np.ravel_multi_index(places, shape, mode="wrap")) if shape else 0)

    def __repr__(self) -> str:
        return f"Fits(shape={self.shape}, converged={self.converged.sum()} of {len(self)})"

    def __getstate__(self) -> dict[str, Any]:
        return stored.stamped(
            {
                "samples": self._samples._asdict(),
                "records": self._records,
                "details": self._details,
                "method": self._method,
                "settings": self._settings._asdict(),
                "workers": self._workers,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.unstamped(state)
        state.update(samples=Samples(**state["samples"]), settings=Settings(**state["settings"]))
        Fits.__init__(self, **state)

    def _column(self, values: NDArray[Any]) -> NDArray[Any]:
        return frozen(values.reshape(self.shape))

    def _as_starts(self) -> Starts:
        records, edges = self._records, np.zeros(len(self) + 1, np.int64)
        np.cumsum(records["atoms"], out=edges[1:])
        skipped = np.cumsum(records["n_iter"]) - records["n_iter"]
        rows = np.arange(edges[-1]) + np.repeat(skipped, records["atoms"])
        sigmas, weights = self._details[rows].T.copy()
        return Starts(records["mu"].copy(), records["sigma_min"].copy(), edges, sigmas, weights)

    def _fit(self, i: int) -> Fit:
        details = self._details[self._detail_ends[i - 1] if i else 0 : self._detail_ends[i]]
        values, n = self._samples.one(i), int(self._samples.sizes[i])
        return build(self._records[i], details, values, n, self._method, self._settings)


@quiet
def fit_many(
    samples: ArrayLike | Iterable[ArrayLike],
    *,
    axis: int = -1,
    method: Method = "auto",
    sigma_min: float | None = None,
    sigma_max: float | None = None,
    start: ArrayLike | Fit | Fits | Sequence[float | Fit | None] | None = None,
    search: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
    progress: bool = False,
) -> Fits:
    """Fit many samples in parallel, with exactly the results of `fit` on each.

    Parameters
    ----------
    samples : array_like or sequence of array_like
        An array whose samples lie along `axis`, or a sequence of samples of any lengths.
    start : optional
        A number or `Fit` for all samples; or one for each, as an array, a sequence or a `Fits`.
    nan_policy : {"raise", "omit", "propagate"}
        Under "omit" a sample with no values left gives NaN, with a warning. Under "propagate" any
        invalid sample, an empty or infinite one too, gives NaN.
    workers : int, optional
        The number of threads; by default one for each available core.
    progress : bool
        Whether to show a progress bar on standard error.
    method, sigma_min, sigma_max, search, tol, max_iter
        As in `fit`.

    Returns
    -------
    Fits

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.fit_many([[1.0, 2.0], [4.0, 5.0, 6.0]]).mu.round(2)
    array([1.5, 5. ])
    """
    settings = checked_settings(method, sigma_min, sigma_max, tol, max_iter)
    workers, axis = options.worker_count(workers), options.count("axis", axis, least=-64)
    checked = many(samples, axis, nan_policy, settings.sigma_max)
    starts = checked_starts(_starts(start, checked.shape), search, method)
    records, details = engine.fit_all(checked, method, settings, starts, workers, progress)
    _warn_once(records, checked, nan_policy)
    return Fits(checked, records, details, method, settings, workers)


def _starts(start: Any, shape: tuple[int, ...]) -> Starts:
    total = math.prod(shape)
    if isinstance(start, Fit):
        start = [start] * total
    if isinstance(start, Fits) or (
        isinstance(start, Sequence) and any(isinstance(item, Fit) for item in start)
    ):
        if len(start) != total:
            raise ValueError(f"start has {len(start)} entries, but there are {total} samples")
        if isinstance(start, Fits):
            return start._as_starts()
        items, none = list(start), (np.empty(0), np.empty(0))
        mus = to_floats([item.mu if isinstance(item, Fit) else item for item in items], "start")
        floors = np.array([item.sigma_min if isinstance(item, Fit) else np.nan for item in items])
        atoms = [(item.sigmas, item.weights) if isinstance(item, Fit) else none for item in items]
    else:
        mus, atoms, floors = to_floats(start, "start"), [], None
        try:
            mus = np.broadcast_to(mus, shape).flatten()
        except ValueError:
            raise ValueError(f"start has shape {mus.shape}, but the fits have {shape}") from None
    if np.isinf(mus).any():
        raise ValueError("start must be finite, or NaN where a sample has none")
    return engine.pack_starts(mus, atoms, floors)


def _warn_once(records: Records, samples: Samples, nan_policy: str) -> None:
    """Give one warning for each kind of trouble, with a count and the first sample that has it."""
    values = records["repeated"][has_repeat := ~np.isnan(records["repeated"])]
    for flags, warning in (
        ((samples.sizes == 0) & (nan_policy == "omit"), empty()),
        (~records["converged"] & (samples.sizes > 0), not_converged()),
        (records["skewed"], skewed()),
        (has_repeat, repeated(values[0] if values.size else math.nan)),
    ):
        if flags.any():
            first = samples.label(int(flags.argmax()))
            where = f"{flags.sum()} of {flags.size} samples, first {first}"
            warn(type(warning)(f"in {where}: {warning}"))
