"""The results of `fit`, `npmle` and `fit_many`."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetmean_kernels.compiler.jit import Floats, Integers

from .._inputs import checks, options
from .._inputs.arrays import frozen, to_floats
from .._inputs.checks import CheckedSamples
from .._inputs.limits import LARGEST_VALUE
from .._inputs.samples import Samples
from .._runtime import stored
from .._runtime.floats import quiet_methods
from .._runtime.warnings import HetmeanWarning, far_clump, not_converged, repeated, skewed, warn
from . import engine
from .intervals import ConfidenceInterval, interval_ends
from .mixtures import checked_sigmas, expected_precisions, log_density
from .search import RECORD, Records, Settings, Starts
from .solver import Mixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class History(NamedTuple):
    """μ and the log-likelihood after each iteration of the last ascent.

    See Also
    --------
    Fit
    """

    mu: Floats
    loglik: Floats


@quiet_methods
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted mean and noise distribution, as returned by `fit` and `npmle`.

    Attributes
    ----------
    mu : float
        The estimate of the mean.
    sigmas, weights : ndarray
        The mixing distribution G: ascending standard deviations, and their shares of the sample.
    loglik : float
        The log-likelihood, summed over the sample, constants included.
    gap : float
        n·ln max D_G: no other G on [sigma_min, sigma_max] gains more than this at `mu`. Under
        "global", no other G gains more than this at any μ.
    sigma_min, sigma_max : float
        The range of σ in force.
    n, n_iter : int
        The number of values used, and of iterations in `history`.
    converged, skewed : bool
        Whether the tolerance was reached, and whether the data are clearly asymmetric.
    repeated_value : float
        A much repeated value that may have captured the estimate, or NaN.
    method : str
        "auto", "paper", "global" or "npmle".
    history : History
        μ and the log-likelihood after each iteration of the last ascent. Under "global", those
        of the default method's fit, and then of each better one that the search found.

    See Also
    --------
    fit, npmle, Fits

    Notes
    -----
    The fitted density, and the gradient that `gap` is taken from, are::

        f(t)   = Σ_j weights[j] · φ((t − mu)/sigmas[j]) / sigmas[j]
        D_G(σ) = mean_i φ((x_i − mu)/σ) / (σ · f(x_i))

    G maximises the likelihood at `mu` if and only if D_G is at most 1 on the whole range of σ.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.
    - Lindsay (1983). The geometry of mixture likelihoods: a general theory. Annals of Statistics
      11, 86–94.
    """

    mu: float
    sigmas: Floats
    weights: Floats
    loglik: float
    gap: float
    sigma_min: float
    sigma_max: float
    n: int
    n_iter: int
    converged: bool
    skewed: bool
    repeated_value: float
    method: str
    history: History
    _values: Floats  # the sample in the user's order, with NaN where a value is left out
    _interval_floor: float

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval[float]:
        """An interval for the mean that assumes only independent, symmetric noise.

        Its ends are infinite if the sample is too small for the level (n < 6 at 95%). After
        `npmle` it surrounds the estimate of `fit`, not the μ that was given.

        Parameters
        ----------
        confidence_level : float
            The coverage, between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            The two ends, as floats.

        Notes
        -----
        It inverts a score test. At each trial mean G is refitted, and with residuals r_i::

            z = Σ ψ_i / √(Σ ψ_i²),    ψ_i = r_i · E[1/σ² | r_i]

        Each end is the first trial mean at which abs(z) passes the normal quantile plus 0.15.
        """
        sample, mus = self._sample(), np.array([self.mu])
        if self.method == "npmle":
            mus[0] = engine.fit_cold(sample, "auto", Settings())["mu"]
        floors = np.array([self._interval_floor])
        ends = interval_ends(sample, mus, floors, self.sigma_max, confidence_level)
        return ConfidenceInterval(*ends[0].tolist())

    def pdf(self, t: ArrayLike) -> Floats:
        """The fitted density at `t`.

        Parameters
        ----------
        t : array_like
            Values on the scale of the data.

        Returns
        -------
        ndarray
            Of the shape of `t`.
        """
        return np.exp(self._log_density(to_floats(t, "t")))

    def precisions(self) -> Floats:
        """E[1/σ² | x_i] in the order of the input, with NaN where a value was left out.

        The estimate is the mean of the data with these weights.

        Returns
        -------
        ndarray
            One precision for each input value.
        """
        if not self.n:
            return np.full(self._values.size, math.nan)
        return expected_precisions(self._values - self.mu, Mixture(self.sigmas, self.weights))

    def gradient(self, sigmas: ArrayLike, *, workers: int | None = None) -> Floats:
        """D_G at each of `sigmas`. At the optimum it is at most 1 on the whole range of σ.

        Parameters
        ----------
        sigmas : array_like
            Positive standard deviations.
        workers : int, optional
            The most threads to use.

        Returns
        -------
        ndarray
            Of the shape of `sigmas`.
        """
        from hetmean_kernels import parallel

        grid = checked_sigmas(sigmas)
        out, workers = np.full(grid.size, math.nan), options.worker_count(workers)
        if self.n:
            x = self._used()
            log_f = self._log_density(x)
            parallel.gradient_grid(x - self.mu, log_f, grid.ravel(), out, workers)
        return out.reshape(grid.shape)[()]

    def profile(self, mus: ArrayLike) -> Floats:
        """The log-likelihood at each of `mus`, maximised over G on this fit's range of σ.

        Parameters
        ----------
        mus : array_like
            Values of the mean.

        Returns
        -------
        ndarray
            The profile log-likelihood, of the shape of `mus`.
        """
        grid = to_floats(mus, "mus")
        if not (np.abs(grid) <= LARGEST_VALUE).all():
            raise ValueError(f"mus must be finite, at most {LARGEST_VALUE:g} in size")
        checks.check_distance(self._sample(), grid, self.sigma_max)
        logliks = np.full(grid.size, math.nan)
        if self.n:
            settings = Settings(self.sigma_min, self.sigma_max, hold_mu=True)
            atoms = self.sigmas, self.weights
            logliks, converged = engine.profile(self._sample(), grid.ravel(), atoms, settings)
            if not converged:
                warn(not_converged())
        return logliks.reshape(grid.shape)[()]

    def plot(self, confidence_level: float = 0.95) -> Figure:
        """Draw the four diagnostic panels of `hetmean_fast.plots` on a new pyplot figure.

        Parameters
        ----------
        confidence_level : float
            The level of the interval that is shaded.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from . import plots

        return plots.diagnostics(self, confidence_level=confidence_level)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values for JSON, with None in place of NaN and infinity.

        Returns
        -------
        dict
            The public attributes, and a "format_version". It does not hold the data.
        """
        fields = vars(self) | {"history": self.history._asdict()}
        public = {name: value for name, value in fields.items() if not name.startswith("_")}
        return stored.stamped(stored.plain(public))

    def __repr__(self) -> str:
        levels = (
            f"{self.sigmas.size} in [{self.sigmas[0]:.3g}, {self.sigmas[-1]:.3g}]"
            if self.n
            else "none"
        )
        return (
            f"Fit(mu={self.mu:.15g}, n={self.n}, sigmas={levels}, loglik={self.loglik:.3f}, "
            f"gap={self.gap:.2g}, converged={self.converged}, method={self.method!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return stored.stamped(vars(self) | {"history": tuple(self.history)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            stored.unstamped(state),
            sigmas=frozen(state["sigmas"]),
            weights=frozen(state["weights"]),
            history=History(*map(frozen, state["history"])),
        )

    def _sample(self) -> checks.CheckedSamples:
        return checks.wrap(self._values, self.n)

    def _used(self) -> Floats:
        return self._sample().used()

    def _log_density(self, t: Floats) -> Floats:
        if not self.n:
            return np.full(t.shape, math.nan)
        with np.errstate(over="ignore"):
            residuals = t.ravel() - self.mu
        log_f = log_density(residuals, Mixture(self.sigmas.copy(), self.weights.copy()))
        log_f[np.isnan(residuals)] = math.nan
        return log_f.reshape(t.shape)


def build(
    record: np.void, details: Floats, values: Floats, n: int, method: str, settings: Settings
) -> Fit:
    """A `Fit` from the driver's record and its rows of details."""
    fields: dict[str, Any] = dict(zip(RECORD.names or (), record.item(), strict=True))
    atoms, step = fields.pop("atoms"), fields.pop("step")
    first, second = frozen(details.T.copy())
    return Fit(
        repeated_value=fields.pop("repeated"),
        sigmas=first[:atoms],
        weights=second[:atoms],
        sigma_max=settings.sigma_max,
        n=n,
        method=method,
        history=History(first[atoms:], second[atoms:]),
        _values=values,
        _interval_floor=settings.sigma_min if settings.sigma_min > step else step,
        **fields,
    )


def warnings_for(fit: Fit) -> list[HetmeanWarning]:
    """The warnings that apply to a fit."""
    warnings: list[HetmeanWarning] = []
    if fit.n and not fit.converged:
        warnings.append(not_converged(fit.method))
    if fit.skewed:
        warnings.append(skewed())
    if not math.isnan(fit.repeated_value):
        warnings.append(repeated(fit.repeated_value))
    if at_far_clump(fit, fit._sample(), fit.method, fit.sigma_max).any():
        warnings.append(far_clump(fit.mu))
    return warnings


def at_far_clump(
    fits: Fit | Fits, checked: CheckedSamples, method: str, sigma_max: float
) -> NDArray[np.bool_]:
    """Which global maxima lie far from the median, other than at a repeated value."""
    if method != "global" or not checked.sizes.size:
        return np.zeros(checked.sizes.size, bool)
    from .global_search import at_clumps

    mus, floors, repeats = map(np.ravel, (fits.mu, fits.sigma_min, fits.repeated_value))
    far = at_clumps(checked.samples, mus, floors, sigma_max)
    far[np.abs(repeats - mus) < floors] = False
    return far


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

    See Also
    --------
    fit_many, Fit
    """

    def __init__(
        self,
        samples: CheckedSamples,
        records: Records,
        details: Floats,
        method: str,
        settings: Settings,
        workers: int | None,
    ) -> None:
        self._checked, self._records, self._details = samples, records, details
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
        """Arrays of the ends that `Fit.confidence_interval` gives, on the same workers.

        Parameters
        ----------
        confidence_level : float
            The coverage, between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            The two ends, as arrays with one entry for each sample.
        """
        floors = np.fmax(self._records["step"], self._settings.sigma_min)
        ends = interval_ends(
            self._checked,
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
        indices = [operator.index(i) for i in (index if isinstance(index, tuple) else (index,))]
        shape = self.shape if len(indices) == len(self.shape) else (len(self),)
        if len(indices) != len(shape) or not all(
            -n <= i < n for i, n in zip(indices, shape, strict=True)
        ):
            raise IndexError(f"index {index} is out of range for fits of shape {self.shape}")
        return self._fit(int(np.ravel_multi_index(indices, shape, mode="wrap")) if shape else 0)

    def __repr__(self) -> str:
        return f"Fits(shape={self.shape}, converged={self.converged.sum()} of {len(self)})"

    def __getstate__(self) -> dict[str, Any]:
        samples = self._checked.samples
        return stored.stamped(
            {
                "samples": {
                    "values": samples.values,
                    "edges": samples.edges,
                    "sizes": self._checked.sizes,
                    "shape": self.shape,
                },
                "records": self._records,
                "details": self._details,
                "method": self._method,
                "settings": self._settings._asdict(),
                "workers": self._workers,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.unstamped(state)
        data = state["samples"]
        checked = CheckedSamples(
            Samples(data["values"], data["edges"]), data["sizes"], data["shape"]
        )
        state.update(samples=checked, settings=Settings(**state["settings"]))
        Fits.__init__(self, **state)

    def _column(self, values: NDArray[Any]) -> NDArray[Any]:
        return frozen(values.reshape(self.shape))

    def _as_starts(self) -> Starts:
        return engine.as_starts(self._records, self._details)

    def _fit(self, i: int) -> Fit:
        details = self._details[self._detail_ends[i - 1] if i else 0 : self._detail_ends[i]]
        values, n = self._checked.samples.one(i), int(self._checked.sizes[i])
        return build(self._records[i], details, values, n, self._method, self._settings)
