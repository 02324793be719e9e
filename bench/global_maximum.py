"""How often each method misses the global maximum, and the picture, for docs/global.md."""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import hetmean_fast as hm
from bench.tables import DOCS, figure, insert, markdown
from hetmean_fast._mle import global_search
from tests.helpers import draw

REPEATS = {100: 400, 1000: 200}
# A method misses if the profile log-likelihood at its μ is this far below the maximum.
MISS = 0.1


def outcomes(x, true_floor):
    """For each comparison: whether the method missed, its error, and the global maximum's."""
    maxima = {floor: hm.fit(x, method="global", sigma_min=floor) for floor in (true_floor, None)}
    for method, floor in (("paper", true_floor), ("auto", true_floor), ("auto", None)):
        mu, best = hm.fit(x, method=method, sigma_min=floor, workers=1).mu, maxima[floor]
        assert best.converged
        yield best.profile(mu) < best.loglik - MISS, abs(mu), abs(best.mu)


def cells(name):
    warnings.simplefilter("ignore", hm.HetmeanWarning)
    rng, row = np.random.default_rng(0), [name]
    for n, repeats in REPEATS.items():
        drawn = (hm.scenarios.get(name)(n, rng) for _ in range(repeats))
        found = [list(outcomes(rng.normal(0, sigmas), sigmas.min())) for sigmas in drawn]
        for missed, error, best in np.mean(found, axis=0):
            ratio = error / best
            row.append(f"{missed:.1%}, {figure(ratio) if ratio < 100 else f'{ratio:,.0f}'}")
    return row


def picture():
    """The intervals that close a real search, in which the default's maximum is beaten."""
    closed, bound_of = [], global_search.interval_bound
    samples = (draw("three-point", 100, seed) for seed in itertools.count())
    x = next(
        x for x in samples if np.ptp(hm.fit(x, method="global", sigma_min=1).history.loglik) > 1
    )

    def recorded(sample, interval, limits, goal):
        bound, mixture = bound_of(sample, interval, limits, goal)
        closed.extend([(bound, interval.low, interval.high)] * bool(bound <= goal.target))
        return bound, mixture

    in_python = global_search.maximise_batch.py_func
    with mock.patch.multiple(global_search, interval_bound=recorded, maximise_batch=in_python):
        fit = hm.fit(x, method="global", sigma_min=1)
    mus = np.linspace(*np.quantile(x, [0.15, 0.85]), 900)
    ax = Figure(figsize=(7.5, 4), layout="constrained").add_subplot()
    ax.plot(mus, fit.profile(mus) - fit.loglik, label="profile log-likelihood")
    bounds, lows, highs = np.transpose(closed)
    ax.hlines(bounds - fit.loglik, lows, highs, "C1", label="the bound of each interval")
    for k, marker, label in ((0, "s", "the default's maximum"), (-1, "o", "the global maximum")):
        ax.plot(fit.history.mu[k], fit.history.loglik[k] - fit.loglik, f"k{marker}", label=label)
    ax.plot(x, np.full(x.size, 0.02), "|", color="0.4", transform=ax.get_xaxis_transform())
    ax.set(
        xlim=mus[[0, -1]], ylim=(-25, 1.5), xlabel="μ", ylabel="log-likelihood, from the maximum"
    )
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 0.06))
    ax.figure.savefig(DOCS / "figures" / "global.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hm.HetmeanWarning)
    picture()
    methods = "recipe", "default", "default, own floor"
    header = [
        f"{method}, n = {n}" if method == "recipe" else method
        for n in REPEATS
        for method in methods
    ]
    with ProcessPoolExecutor() as pool:
        rows = pool.map(cells, hm.scenarios.NAMES)
        insert("global.md", {"misses": markdown(("scenario", *header), rows)})
