"""Running any method over checked samples, in chunks that balance the threads' work."""

from collections.abc import Callable, Sequence

import numpy as np

from hetmean_kernels.compiler import threads
from hetmean_kernels.compiler.jit import Floats, expect

from .._inputs.checks import CheckedSamples
from .._runtime.scheduler import Result, in_chunks
from . import tuning
from .search import RECORD, Records, Settings, Starts, fit_batch

# A fit takes about this many microseconds for each √n, and for each point.
_COST_PER_ROOT, _COST_PER_POINT = 15.0, 0.03
# The most microseconds in a chunk: long beside the cost of a hand-over, short beside a Ctrl-C.
_LONGEST_CHUNK = 40_000.0
# Chunks shrink towards the end, so that no thread waits long for the others: the last is about
# this many microseconds, divided by the number of threads.
_TAPER = 8_000.0
# An interpreted fit, or its interval, takes about this many seconds, if the kernels are compiled.
INTERPRETED_FIT = 5e-3
# A global search takes about as long as this many fits.
_GLOBAL_COST = 12.0

_NO_ATOMS = np.empty(0)
_UNFITTED = np.zeros(1, RECORD)
for _name in ("mu", "loglik", "gap", "sigma_min", "step", "repeated"):
    _UNFITTED[_name] = np.nan


def pack_starts(
    mus: Floats, atoms: Sequence[tuple[Floats, Floats]] = (), floors: Floats | None = None
) -> Starts:
    """Warm starts from a μ for each sample and, optionally, its σ and weights, and its floor."""
    edges = np.zeros(mus.size + 1, np.int64)
    floors = np.full(mus.size, np.nan) if floors is None else floors
    if not atoms:
        return Starts(mus, floors, edges, _NO_ATOMS, _NO_ATOMS)
    np.cumsum([sigmas.size for sigmas, _ in atoms], out=edges[1:])
    sigmas, weights = (np.concatenate(column) for column in zip(*atoms, strict=True))
    return Starts(mus, floors, edges, sigmas, weights)


def as_starts(records: Records, details: Floats) -> Starts:
    """Warm starts from what `fit_batch` gave."""
    edges = np.zeros(records.size + 1, np.int64)
    np.cumsum(records["atoms"], out=edges[1:])
    skipped = np.cumsum(records["n_iter"]) - records["n_iter"]
    sigmas, weights = details[np.arange(edges[-1]) + np.repeat(skipped, records["atoms"])].T.copy()
    return Starts(records["mu"].copy(), records["sigma_min"].copy(), edges, sigmas, weights)


def expect_fits(method: str, count: int) -> None:
    """Compile at once what so many fits would keep in the interpreter for too long."""
    expect(fit_batch, INTERPRETED_FIT * count)
    if method == "global":
        from .global_search import maximise_batch

        expect(maximise_batch, _GLOBAL_COST * INTERPRETED_FIT * count)


def fit_all(
    samples: CheckedSamples,
    method: str,
    settings: Settings,
    starts: Starts,
    workers: int | None,
    progress: bool = False,
) -> tuple[Records, Floats]:
    """The records and details of `fit_batch` for every sample, by any method."""
    records = _UNFITTED.repeat(samples.sizes.size)
    # Threads go to the samples or, if there is only one, to the grids inside its fit.
    inner_workers = workers if records.size == 1 else 1

    def fit_chunk(first: int, end: int) -> Floats:
        values, spans = samples.sorted(first, end)
        chunk_starts = starts._replace(
            mus=starts.mus[first:end],
            floors=starts.floors[first:end],
            edges=starts.edges[first : end + 1],
        )
        if method == "paper" and _needs_grids(x := values[: spans[0, 1]]):
            from .paper import fit_paper

            records[first], details = fit_paper(x, settings, chunk_starts, inner_workers)
            return details
        chunk = records[first:end]
        if method != "global":
            return fit_batch(values, spans, settings, chunk_starts, chunk)
        from .global_search import maximise_batch

        local = settings._replace(max_iter=min(settings.max_iter, tuning.DEFAULT_MAX_ITER))
        details = fit_batch(values, spans, local, chunk_starts, chunk)
        return maximise_batch(values, spans, settings, as_starts(chunk, details), chunk)

    expect_fits(method, records.size)
    details = on_threads(fit_chunk, samples, workers, progress, method)
    return records, np.concatenate(details or [np.empty((0, 2))])


def fit_cold(sample: CheckedSamples, method: str, settings: Settings) -> np.void:
    """The record of one sample, fitted on the calling thread with no warm start."""
    records, _ = fit_all(sample, method, settings, pack_starts(np.array([np.nan])), workers=1)
    record: np.void = records[0]
    return record


def profile(
    sample: CheckedSamples, mus: Floats, atoms: tuple[Floats, Floats], settings: Settings
) -> tuple[Floats, bool]:
    """The loglik at each μ, with G warm-started from its neighbour's, and whether all converged."""
    values, spans = sample.sorted(0, 1)
    records = _UNFITTED.repeat(mus.size)
    for i in np.argsort(mus):
        start = pack_starts(mus[i : i + 1], [atoms])
        details = fit_batch(values, spans, settings, start, records[i : i + 1])
        sigmas, weights = details[: records["atoms"][i]].T
        atoms = sigmas, weights
    return records["loglik"].copy(), bool(records["converged"].all())


def on_threads(
    work: Callable[[int, int], Result],
    checked: CheckedSamples,
    workers: int | None,
    progress: bool = False,
    method: str = "auto",
) -> list[Result]:
    """work(first, end) for chunks of the samples, which are cut by their expected cost."""
    total = checked.sizes.size
    if total == 1 and not progress:
        return [work(0, 1)]
    cost = _COST_PER_ROOT * np.sqrt(checked.sizes) + _COST_PER_POINT * checked.samples.lengths()
    cost *= _GLOBAL_COST if method == "global" else 1.0
    count, left = workers or threads.available(), np.cumsum(cost[::-1])[::-1]
    chunks_left = np.floor(left / _LONGEST_CHUNK + np.sqrt(left * count / _TAPER))
    chunk = np.arange(total) if method == "paper" else chunks_left
    cuts = [*np.flatnonzero(np.diff(chunk, prepend=-1)).tolist(), total]
    return in_chunks(work, cuts, count, progress)


def _needs_grids(x: Floats) -> bool:
    """Whether the recipe applies. Constant data, or one or two points, give their median."""
    return bool(x.size > 2 and x[0] < x[-1])
