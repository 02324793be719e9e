"""Running a study, and picking it up where it stopped."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pandas as pd

from .._inputs import options
from .._runtime.floats import quiet
from .._runtime.scheduler import progress_bar
from .._runtime.warnings import HetmeanWarning, warn
from . import engines, replay, tables
from .folder import Folder
from .study import DEFAULT_ESTIMATORS, Chunk, Estimator, Profile, Results, Study, arms


@quiet
def simulate(
    scenario: str | Profile | Iterable[str | Profile] | Mapping[str, str | Profile],
    n: int | Iterable[int],
    *,
    repeats: int = 150,
    seed: int = 0,
    estimators: Iterable[str | Estimator] | Mapping[str, str | Estimator] = DEFAULT_ESTIMATORS,
    measures: str | Iterable[str] = (),
    confidence_level: float = 0.95,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Measure the errors of estimators on simulated samples whose true mean is 0.

    Parameters
    ----------
    scenario : str, callable, or a list or dict of them
        A name from `scenarios`, or a function of (n, rng) that returns n standard deviations.
        For noise of any other kind, see `scenarios.from_errors`.
    n : int or list of int
        The sample sizes.
    repeats, seed : int
        The number of samples at each size, and the seed that decides them all.
    estimators : list or dict
        Names ("average", "eb", "eb-paper", "eb-global", "mean", "median", "trimmed", "huber",
        "biweight", "student", "known-sigma", "known-g", "truncation") or functions of the sample.
        All see the same samples. A function returns its estimate, or (estimate, low, high), or an
        object with `mu` and `confidence_interval`, as `fit` does.
    measures : list of str
        Any of "bias", "rmse", "coverage" and "length". The last two are NaN for an estimator with
        no interval; of the named ones, only "average" and the "eb" ones have an interval.
    confidence_level : float
        The level of those intervals, and of any from `confidence_interval`.
    out : path, optional
        A folder for the tables, a plot and the finished chunks. The same call resumes from it.
    workers : int, optional
        The number of local threads; by default one for each available core.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on in place of local threads.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    DataFrame
        scenario, n, estimator, repeats, mean_abs_error, standard_error and failures; then each
        measure, and its Monte Carlo standard error under the same name with "_se" appended.

    See Also
    --------
    scenarios : The built-in distributions of σ.
    estimators : The other estimators, as functions.
    fit : The estimator named "eb".
    average : The estimator named "average".

    Notes
    -----
    Each repeat draws n standard deviations from the scenario, shuffles them, and draws
    x_i ~ N(0, σ_i²). Over the R repeats in which an estimator did not fail::

        mean_abs_error = mean(abs(estimate))     standard_error = sd(abs(estimate)) / √R
        bias           = mean(estimate)          bias_se        = sd(estimate) / √R
        rmse           = √mean(estimate²)        rmse_se        = sd(estimate²) / (2·rmse·√R)
        coverage       = mean(low ≤ 0 ≤ high)    coverage_se    = √(coverage·(1 − coverage) / R)
        length         = mean(high − low)        length_se      = sd(high − low) / √R

    A repeat's random stream depends only on the seed, the scenario's label, n and the repeat's
    number. So the results do not depend on the workers, or on whether the study was resumed.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
    - Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
      Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> table = hm.simulate("needle", 200, repeats=20, estimators=["eb", "median"])
    >>> table.set_index("estimator").mean_abs_error.idxmin()
    'eb'
    """
    counts = options.count("repeats", repeats), options.count("seed", seed, least=0)
    chosen = list(dict.fromkeys([measures] if isinstance(measures, str) else measures))
    for measure in chosen:
        options.choice("a measure", measure, tables.MEASURES)
    level, intervals = options.level(confidence_level), tables.OF_INTERVALS.keys() & chosen
    study = Study(arms(scenario, n, estimators), *counts, level if intervals else None)
    path = None if out is None else Path(out)
    results = run_study(study, path, workers, client, progress)
    summary = tables.summarise(study, results, chosen)
    if intervals:
        summary.attrs["confidence_level"] = level
    if path is not None:
        from .figures import save_overview

        tables.write_errors(path / "errors.csv", study, results)
        tables.write_frame(path / "summary.csv", summary)
        save_overview(path / "errors.png", summary)
        for measure in chosen:
            save_overview(path / f"{measure}.png", summary, measure)
    return summary


def run_study(
    study: Study, path: Path | None, workers: int | None, client: Any, progress: bool
) -> list[Results]:
    """The results of each arm, from the folder at `path` as far as it has them."""
    if client is not None and workers is not None:
        raise ValueError("workers counts local threads, so it cannot be combined with a cluster")
    messages: list[str] = []
    causes: dict[str, str] = {}
    with ExitStack() as cleanup:
        local = engines.local(options.worker_count(workers))
        engine = local if client is None else engines.dask(client, cleanup)
        folder = None if path is None else Folder(path, study)
        study = folder.study if folder else study
        intervals = study.confidence_level is not None
        results = [Results.empty(study.repeats, len(a.estimators), intervals) for a in study.arms]
        total = study.repeats * len(study.arms)
        advance = cleanup.enter_context(progress_bar(progress, total, "sample"))

        def keep(chunk: Chunk, found: Results) -> None:
            for whole, part in zip(results[chunk.arm].rows(chunk), found, strict=True):
                whole[:] = part
            advance(chunk.end - chunk.first)

        chunks = study.chunks(folder.chunk_sizes if folder else study.chunk_sizes())
        if folder:
            for chunk in study.chunks(folder.chunk_sizes):
                if stored := folder.load(chunk):
                    keep(chunk, stored)
            messages = [*replay.check(folder, results, engine), *folder.caveats()]
            folder.prepare()
            chunks = (chunk for chunk in chunks if chunk not in folder.loaded(chunk.arm))
        for task, outcome in cleanup.enter_context(closing(engine(map(study.task, chunks)))):
            if folder:
                folder.save(task.chunk, outcome.results)
            keep(task.chunk, outcome.results)
            causes = outcome.causes | causes
    for label, cause in causes.items():
        messages.append(f"{label} failed on some samples (see the failures column), as in: {cause}")
    for message in dict.fromkeys([*messages, *_missing_intervals(study, results)]):
        warn(HetmeanWarning(message))
    return results


def _missing_intervals(study: Study, results: list[Results]) -> Iterator[str]:
    for arm, result in zip(study.arms, results, strict=True):
        for column, label in enumerate(arm.estimators):
            errors, ends = result.valid(column)
            if 0 < len(ends) < len(errors):
                yield f"{label} gave no interval on some samples; coverage and length omit them"
