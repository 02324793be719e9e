"""Measure accuracy and coverage for docs/method.md, and draw the manual's other pictures."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hetmean_fast as hm
from bench.tables import DOCS, insert, markdown
from hetmean_fast._simulation.reproduce import reproduce
from tests.helpers import draws, example

REPEATS = 2000
LEVELS = (0.8, 0.9, 0.95, 0.99)
SIZES = (20, 100, 1000, 10_000)


def accuracy():
    names = hm.scenarios.NAMES
    table = hm.simulate(names, [100, 1000], repeats=REPEATS, estimators=["eb", "median", "known-g"])
    errors = table.pivot(index="scenario", columns=["estimator", "n"], values="mean_abs_error")
    columns = [(name, n) for n in (100, 1000) for name in ("eb", "median")]
    ratios = np.transpose(
        [errors[key][list(names)] / errors["known-g", key[1]][list(names)] for key in columns]
    )
    labelled = [
        *zip(names, ratios, strict=True),
        ("geometric mean", np.exp(np.log(ratios).mean(0))),
    ]
    rows = [
        (name, *(f"{r:.2f}" if r < 100 else f"{r:,.0f}" for r in row)) for name, row in labelled
    ]
    header = ("scenario", "`fit`, n = 100", "median", "`fit`, n = 1000", "median")
    return markdown(header, rows)


def coverage():
    def column(level):
        options = {"estimators": "eb", "measures": "coverage", "confidence_level": level}
        table = hm.simulate(hm.scenarios.NAMES, SIZES, repeats=REPEATS, **options)
        return [
            f"{100 * c.mean():.1f} ({100 * c.min():.1f})" for _, c in table.groupby("n").coverage
        ]

    rows = zip((f"{n:,}" for n in SIZES), *map(column, LEVELS), strict=True)
    return markdown(("n", *(f"{level:.0%}" for level in LEVELS)), rows)


def repeats():
    rng, rows = np.random.default_rng(0), []
    for zeros in (2, 3):
        x = rng.normal(0.9, 3, (10_000, 100))
        x[:, :zeros] = 0
        fits = hm.fit_many(x)
        captured = (np.abs(fits.mu) < 0.05) & (x.mean(axis=1) > 0.5)
        rows.append(
            (
                f"{zeros} zeros among 100 values of N(0.9, 3²) capture the estimate",
                captured,
            )
        )
    for sigma in (2, 5, 20):
        warned = np.isfinite(
            hm.fit_many(rng.normal(0.3, sigma, (10_000, 40)).round()).repeated_value
        )
        rows.append((f"40 normal values, rounded to σ/{sigma}, raise a false warning", warned))
    fits = hm.fit_many(
        [x for name in hm.scenarios.NAMES for n in SIZES for x in draws(name, n, 250)]
    )
    warned = fits.skewed | np.isfinite(fits.repeated_value)
    rows.append(("20 to 10,000 values of the ten scenarios raise a false warning", warned))
    return markdown(
        ("event", "share of 10,000 samples"), [(name, f"{hit.mean():.2%}") for name, hit in rows]
    )


def pictures():
    figure = Figure(figsize=hm.plots.FIGURE_INCHES, layout="constrained")
    hm.plots.diagnostics(hm.fit(example("newcomb")), figure)
    figure.savefig(DOCS / "figures" / "newcomb.png", dpi=80)
    with tempfile.TemporaryDirectory() as folder:
        reproduce(Path(folder))
        shutil.copy(Path(folder, "errors.png"), DOCS / "figures" / "study.png")
        shutil.copy(Path(folder, "transition.png"), DOCS / "figures" / "transition.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hm.HetmeanWarning)  # counted in the tables instead
    insert("method.md", {"accuracy": accuracy(), "coverage": coverage(), "repeats": repeats()})
    pictures()
