"""Measure `average` and `combine` beside their rivals, and write the manual's tables."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import ndtr
from statsmodels import datasets
from threadpoolctl import threadpool_limits

import hetmean_fast as hm
from bench import regressions, rivals
from bench.roundings import ROUNDINGS, recorded
from bench.samples import long_table, star_field
from bench.tables import DOCS, NOISES, figure, insert, markdown
from tests.helpers import EXAMPLES

CLASSICS = ("mean", "median", "trimmed", "huber", "biweight", "student")
# Tables in the public domain that come with statsmodels, which gives their sources.
COLUMNS = {
    "incomes of Belgian households (Engel)": ("engel", "income"),
    "CO₂ at Mauna Loa (Keeling and Whorf)": ("co2", "co2"),
    "yearly sunspots (NOAA)": ("sunspots", "SUNACTIVITY"),
    "times of journeys (Greene and Hensher)": ("modechoice", "invt"),
    "ages of voters (ANES 1996)": ("anes96", "age"),
    "populations of their towns (ANES 1996)": ("anes96", "popul"),
}
TRUE_SIGMAS = {
    "are honest": lambda errors, rng: errors,
    "are all 2.5× too small": lambda errors, rng: 2.5 * errors,
    "are 10× too small in a fifth": lambda errors, rng: (
        errors * rng.choice([1, 1, 1, 1, 10], errors.shape)
    ),
    "miss a shared scatter": lambda errors, rng: np.hypot(errors, 2),
}


def error(estimates):
    return np.abs(estimates).mean()


def averages():
    rows, names = [], ["average", "eb", *CLASSICS]
    for scenario in NOISES:
        rows.append([scenario])
        for n in (5, 10, 30, 100, 1000):
            table = hm.simulate(
                scenario, n, repeats=1500 if n < 1000 else 600, estimators=names, workers=1
            )
            errors = table.set_index("estimator").mean_abs_error
            best = errors[list(CLASSICS)].idxmin()
            ours, fit = errors[["average", "eb"]] / errors[best]
            rows[-1].append(f"{figure(ours)} ({figure(fit)}) {best}")
    return markdown(("noise", "n = 5", "10", "30", "100", "1000"), rows)


def intervals():
    sizes, rows = (3, 5, 10, 30, 100, 1000), []
    options = {"estimators": ["average", "eb"], "measures": ["coverage", "length"], "workers": 1}
    table = hm.simulate(hm.scenarios.NAMES, sizes, repeats=4000, **options)
    for n, group in table.groupby("n"):
        ours, fit = (group[group.estimator == name] for name in options["estimators"])
        shorter = f"{stats.gmean(ours.length) / stats.gmean(fit.length):.2f}"
        covered = f"{100 * ours.coverage.mean():.1f} ({100 * ours.coverage.min():.1f})"
        rows.append((n, covered, shorter if n > 5 else "`fit` has none"))
    return markdown(("n", "coverage, mean (lowest)", "mean length / `fit`'s"), rows)


def columns(pool=False, sizes=(10, 30, 100, 300)):
    rng, rows = np.random.default_rng(0), []
    for name, (table, column) in COLUMNS.items():
        values = getattr(datasets, table).load_pandas().data[column].dropna().to_numpy(float)
        truth = np.median(values)
        rows.append([name])
        for n in sizes:
            x = rng.choice(values, (2000, n))
            result = hm.combine(x.ravel(), groups=np.arange(2000).repeat(n), pool=pool, workers=1)
            low, high = result.confidence_interval()
            ratio = error(result.mu - truth) / error(np.median(x, 1) - truth)
            rows[-1].append(f"{ratio:.2f}, {np.mean((low <= truth) & (truth <= high)):.0%}")
    return markdown(("column", f"n = {sizes[0]}", *map(str, sizes[1:])), rows)


def pooled_columns():
    return columns(True, (5, 10, 30, 100))


def error_bars():
    rng, rows = np.random.default_rng(0), []
    for name, truth in TRUE_SIGMAS.items():
        for n in (4, 20):
            x = rng.normal(0, truth(errors := rng.lognormal(0, 0.8, (4000, n)), rng))
            result = hm.combine(
                x.ravel(),
                errors=errors.ravel(),
                groups=np.arange(4000).repeat(n),
                pool=False,
                workers=1,
            )
            low, high = result.confidence_interval()
            found = [(result.mu, (low <= 0) & (high >= 0))]
            for rival in (rivals.weighted_mean, rivals.scale_factor, rivals.random_effects):
                mu, half_width = rival(x, errors)
                found.append((mu, np.abs(mu) <= half_width))
            rows.append(
                (
                    name,
                    n,
                    *(
                        f"{error(mu) / error(found[1][0]):.2f}, {hit.mean():.0%}"
                        for mu, hit in found
                    ),
                )
            )
    return markdown(
        ("the error bars", "n", "`combine`", "weighted mean", "scale factor", "random effects"),
        rows,
    )


def predictions():
    rng, rows = np.random.default_rng(0), []
    for tau in (0.5, 2.0):
        for n in (3, 5, 10, 40):
            x = rng.normal(0, np.hypot(errors := rng.lognormal(0, 0.5, (2000, n)), tau))
            groups = np.arange(2000).repeat(n)
            result = hm.combine(
                x.ravel(), errors=errors.ravel(), groups=groups, pool=False, workers=1
            )
            rows.append([tau, n, figure(np.median(result.scatter))])
            for low, high in (result.prediction_interval(), rivals.predicted(x, errors)):
                covered = np.mean(ndtr(high / tau) - ndtr(low / tau))
                rows[-1].append(f"{covered:.0%}, {np.median(high - low):.1f}")
    return markdown(("τ", "n", "median `scatter`", "`prediction_interval`", "random effects"), rows)


def order():
    rng, rows = np.random.default_rng(0), []
    noises = {"normal": [1], "a tenth 50× worse": [1] * 9 + [50], "half 30× worse": [1, 30]}
    for name, sigmas in noises.items():
        x, shuffled = rng.normal(0, rng.choice(sigmas, (30_000, 9))), rng.permutation(30_000)
        mus = hm.average(x, 1, pool=True, workers=1)[shuffled]
        moves = np.abs(hm.average(x[shuffled], 1, pool=True, workers=1) - mus) / error(mus)
        rows.append((name, *(f"{share:.1%}" for share in np.quantile(moves, [0.5, 0.99, 0.9999]))))
    return markdown(("noise", "median", "one slice in 100", "one in 10,000"), rows)


def pooling():
    rng, rows = np.random.default_rng(0), []
    noises = {"normal": [1], "a tenth 50× worse": [1] * 9 + [50], "half 30× worse": [1, 30]}
    for name, sigmas in noises.items():
        for n in (3, 10):
            x = rng.normal(0, rng.choice(sigmas, (4000, n)))
            best = min(
                error([getattr(hm.estimators, rival)(row) for row in x]) for rival in CLASSICS
            )
            rows.append(
                (
                    name,
                    n,
                    *(
                        figure(error(hm.average(x, 1, pool=pool, workers=1)) / best)
                        for pool in (True, False)
                    ),
                )
            )
    return markdown(("noise", "n", "pooled", "each alone"), rows)


def vectors():
    rng, rows = np.random.default_rng(0), []
    for name in NOISES:
        rows.append([name])
        for n, d in ((200, 3), (30, 50)):
            errors = []
            for _ in range(100):
                x = rng.normal(size=(n, d)) * hm.scenarios.get(name)(n, rng)[:, None]
                found = (
                    hm.average(x, 0, pool=True),
                    rivals.geometric_median(x),
                    hm.fit_many(x, axis=0).mu,
                )
                errors.append(np.linalg.norm(found, axis=1))
            ours, *others = np.mean(errors, axis=0)
            rows[-1].append(figure(ours / min(others)))
    return markdown(("σ of the rows", "200 × 3", "30 × 50"), rows)


def crowds():
    rows = []
    for size in ((600, 200, 10), (3000, 1000, 300), (20_000, 2000, 100), (5000, 100, 1000)):
        found = []
        for seed in range(5):
            x, groups, sources = long_table(*size, seed)
            result = hm.combine(x, groups=groups, sources=sources, workers=1)
            low, high = result.confidence_interval()
            found.append(
                (
                    error(result.mu),
                    error(pd.Series(x).groupby(groups).median()),
                    np.mean((low <= 0) & (high >= 0)),
                )
            )
        ours, median, covered = np.mean(found, axis=0)
        rows.append((*(f"{count:,}" for count in size), figure(ours / median), f"{covered:.1%}"))
    return markdown(("rows", "groups", "sources", "error / median's", "coverage"), rows)


def laboratories():
    rng, rows = np.random.default_rng(0), []
    few = (5, 5, 3), (3, 5, 3), (2, 5, 3)
    for labs, replicates, bias in ((10, 5, 0), (10, 5, 1), (10, 5, 3), (30, 2, 1), *few):
        sigmas = rng.lognormal(0, 0.5, (4000, labs, 1))
        x = rng.normal(rng.normal(0, bias, sigmas.shape), sigmas, (4000, labs, replicates))
        groups, sources, _ = np.indices(x.shape).reshape(3, -1)
        ours, blind = (
            hm.combine(x.ravel(), groups=groups, sources=given, pool=False, workers=1)
            for given in (sources, None)
        )
        means = x.mean(axis=2)
        student = stats.t.interval(0.95, labs - 1, means.mean(axis=1), stats.sem(means, axis=1))
        found = [(one.mu, *one.confidence_interval()) for one in (ours, blind)]
        found.insert(1, (means.mean(axis=1), *student))
        cells = (
            f"{error(mu):.2f}, {np.mean(high - low):.1f}, {np.mean(low * high <= 0):.0%}"
            for mu, low, high in found
        )
        rows.append((f"{labs} × {replicates}", bias, f"{np.median(ours.scatter):.2f}", *cells))
    header = "study", "τ", "median `scatter`", "`combine`", "mean of means", "without `sources`"
    return markdown(header, rows)


def roundings():
    rng, rows = np.random.default_rng(0), []
    for name in ROUNDINGS:
        rows.append([name])
        for n, pool in ((10, False), (10, True), (30, False), (1000, False), (100, None)):
            x, truths = recorded(name, n, 1000, rng)
            groups = np.arange(1000).repeat(n)
            if pool is None:
                result = hm.fit_many(x, workers=1)
            else:
                result = hm.combine(x.ravel(), groups=groups, pool=pool, workers=1)
            low, high = result.confidence_interval()
            ratio = error(result.mu - truths) / error(x.mean(axis=1) - truths)
            rows[-1].append(f"{ratio:.2f}, {np.mean((low <= truths) & (truths <= high)):.0%}")
    return markdown(("rounding", "n = 10", "10, pooled", "30", "1000", "`fit`, 100"), rows)


def pictures():
    sky, frames = star_field(120)
    canvas = Figure(figsize=(10, 5.6), layout="constrained")
    axes = canvas.subplots(2, 3, subplot_kw={"xticks": [], "yticks": []})
    images = {
        "mean": frames.mean(0),
        "median": np.median(frames, 0),
        "hm.average": hm.average(frames, 0, pool=True),
    }
    for (top, bottom), (name, image) in zip(axes.T, images.items(), strict=True):
        residuals = (image - sky) / np.sqrt(sky)
        top.imshow(image[:90], cmap="gray", vmin=88, vmax=150)
        shades = bottom.imshow(residuals[:90], cmap="RdBu_r", vmin=-1.5, vmax=1.5)
        top.set_title(name)
        bottom.set_xlabel(f"mean error {error(residuals):.2f}")
    canvas.colorbar(shades, ax=axes[1], label="error / one frame's noise")
    canvas.savefig(DOCS / "figures" / "stack.png", dpi=85)

    table, plant = (
        pd.read_csv(EXAMPLES / f"{name}.csv") for name in ("neutron_lifetime", "stackloss")
    )
    for name, result in {
        "neutron": hm.combine(table.lifetime, errors=table.error, sources=table.reference),
        "stackloss": hm.regress(plant.iloc[:, :3], plant.stack_loss),
    }.items():
        result.plot(ax := Figure(figsize=(7.5, 4.4), layout="constrained").add_subplot())
        ax.set_xlabel("neutron lifetime (s)" if name == "neutron" else ax.get_xlabel())
        ax.figure.savefig(DOCS / "figures" / f"{name}.png", dpi=90)


PAGES = {
    regressions.regressions: "regression.md",
    regressions.variance_functions: "regression.md",
    regressions.populations: "regression.md",
    regressions.two_groups: "regression.md",
    regressions.jumps: "regression.md",
    averages: "average.md",
    vectors: "pooling.md",
    intervals: "average.md",
    columns: "average.md",
    error_bars: "error-bars.md",
    predictions: "error-bars.md",
    pooling: "pooling.md",
    order: "pooling.md",
    crowds: "pooling.md",
    pooled_columns: "pooling.md",
    laboratories: "laboratories.md",
    roundings: "rounding.md",
}


def quietly(section):
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return section()


if __name__ == "__main__":
    pictures()
    with ProcessPoolExecutor() as pool:
        for section, table in zip(PAGES, pool.map(quietly, PAGES), strict=True):
            insert(PAGES[section], {section.__name__: table})
