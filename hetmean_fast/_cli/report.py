"""What ``hetmean fit`` found, as text, JSON or a table."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels import order
from hetmean_kernels.compiler import threads

from .._files.request import Column
from .._inputs.samples import ascending, one_sample
from .._mle.mixtures import pooled_levels
from .._mle.results import Fit, Fits, warnings_for
from .._runtime.output import printable
from .._runtime.scheduler import as_finished
from .._runtime.stored import plain, stamped
from .._runtime.wording import aligned, to_scale

# A group's label (None without --by), its numbers, and how many of its cells were empty.
Group = tuple[str | None, NDArray[np.float64], int]

# Atoms within the ratio `_SAME_LEVEL` are shown as one noise level, up to `_LEVELS_SHOWN` levels.
_SAME_LEVEL, _LEVELS_SHOWN = 1.3, 6
# Groups of this size take longer to sort than to hand to a thread.
_THREADED_SIZE = 10_000


class Finding(NamedTuple):
    label: str | None
    fit: Fit | None  # None for a group with no numbers
    n: int
    skipped: int
    mu: float = math.nan
    low: float = math.nan
    high: float = math.nan
    mean: float = math.nan
    median: float = math.nan

    @property
    def warnings(self) -> list[str]:
        return list(map(str, warnings_for(self.fit))) if self.fit else ["the group has no numbers"]


def split_groups(column: Column) -> list[Group]:
    """Each group's numbers, sorted once for the fit, the interval and the median."""
    labels: list[str | None] = [None]
    parts = [column.values]
    if column.groups is not None:
        labels = [*column.labels]
        samples = one_sample(column.values).grouped(column.groups, len(labels))[0]
        parts = list(map(samples.one, range(samples.count)))
    large = column.values.size > _THREADED_SIZE * len(parts)
    count = min(threads.available(), len(parts)) if large else 1
    ordered = dict(as_finished(lambda k: ascending(parts[k]), range(len(parts)), count))
    sizes = [int(np.searchsorted(ordered[k], np.nan)) for k in range(len(parts))]
    return [(labels[k], ordered[k][:n], parts[k].size - n) for k, n in enumerate(sizes)]


def collect(groups: list[Group], fits: Fits, level: float) -> list[Finding]:
    """Pair the groups with their fits; a group with no numbers has none."""
    ends = np.column_stack(fits.confidence_interval(level)).tolist()
    results, findings = zip(fits, ends, strict=True), []
    for label, values, skipped in groups:
        if values.size == 0:
            findings.append(Finding(label, None, 0, skipped))
            continue
        fit, (low, high) = next(results)
        mean, median = float(values.mean()), order.median(values)
        findings.append(Finding(label, fit, fit.n, skipped, fit.mu, low, high, mean, median))
    return findings


def as_object(finding: Finding, column: Column, level: float) -> dict[str, Any]:
    group = {} if finding.label is None else {"group": finding.label}
    numbers = {key: plain(value) for key, value in _numbers(finding).items()}
    result = {"column": column.name, "unit": column.unit, **group, **numbers}
    result |= {"confidence": level, "warnings": finding.warnings}
    return stamped(result) | (finding.fit.to_dict() if finding.fit else {})


def as_table(findings: list[Finding]) -> tuple[list[str], list[list[object]]]:
    start = 1 if findings[0].label is None else 0
    header = ["group", *_numbers(findings[0]), "warnings"]
    rows = [[f.label, *_numbers(f).values(), "; ".join(f.warnings)][start:] for f in findings]
    return header[start:], [list(row) for row in rows]


def as_text(findings: list[Finding], name: str, level: float) -> str:
    interval = f"{100 * level:.10g}% interval"
    if findings[0].label is None:
        table = _summary(findings[0], name, interval)
    else:
        table = [["group", "n", "skipped", "estimate", interval, "mean", "median"]]
        for f in findings:
            mu, span, mean, median = _rounded(f)
            table.append(
                [printable(f.label or '""'), str(f.n), str(f.skipped), mu, span, mean, median]
            )
    return "\n".join(aligned(table))


def warning_lines(findings: list[Finding]) -> Iterator[str]:
    for finding in findings:
        where = "" if finding.label is None else f" (group {finding.label})"
        yield from (f"warning{where}: {text}" for text in finding.warnings)


def _numbers(finding: Finding) -> dict[str, float]:
    return {
        "n": finding.n,
        "skipped": finding.skipped,
        "mu": finding.mu,
        "ci_low": finding.low,
        "ci_high": finding.high,
        "mean": finding.mean,
        "median": finding.median,
        "converged": finding.fit is not None and finding.fit.converged,
    }


def _summary(finding: Finding, name: str, interval: str) -> list[list[str]]:
    assert finding.fit is not None
    mu, span, mean, median = _rounded(finding)
    proof = f"to {finding.fit.gap:.2g} in log-likelihood, for sigma >= {finding.fit.sigma_min:.3g}"
    return [
        ["column", printable(name)],
        ["estimate", mu],
        [interval, span],
        ["rows", f"{finding.n:,} used, {finding.skipped:,} skipped"],
        ["mean", mean],
        ["median", median],
        ["noise levels", _noise_levels(finding.fit)],
        *([["global maximum", proof]] if finding.fit.method == "global" else []),
    ]


def _rounded(finding: Finding) -> tuple[str, str, str, str]:
    """The estimate, interval, mean and median, to the third digit of the interval's length."""
    if finding.fit is None:
        return "-", "-", "-", "-"
    length = finding.high - finding.low
    scale = float(finding.fit.sigmas[0]) if length == math.inf else length
    mu, low, high, mean, median = (to_scale(value, scale) for value in finding[4:])
    return (
        mu,
        "unbounded (too few values)" if length == math.inf else f"{low} to {high}",
        mean,
        median,
    )


def _noise_levels(fit: Fit) -> str:
    """The atoms of G, pooled ever more coarsely until they fit on a line."""
    ratio = _SAME_LEVEL
    while (levels := pooled_levels(fit.sigmas, fit.weights, ratio)).sigmas.size > _LEVELS_SHOWN:
        ratio **= 1.3
    sigmas, shares = levels
    percents = (f"{share:.0%}" if share >= 0.01 else "<1%" for share in shares)
    return "sd " + ", ".join(f"{s:.3g} ({p})" for s, p in zip(sigmas, percents, strict=True))
