"""Write the tables and the plot of docs/performance.md from the newest saved benchmark run."""

import json
from pathlib import Path
from statistics import geometric_mean

from matplotlib.figure import Figure

from bench.tables import (
    AVERAGE_SIZES,
    CALL_SIZES,
    DOCS,
    FILES,
    FIRST_CALLS,
    GLOBAL_SIZES,
    POOLS,
    REGRESSION_SIZES,
    SCENARIOS,
    SIZES,
    STUDIES,
    insert,
    markdown,
)

KERNELS = {
    "gradient_grid": "D_G on 1000 × 5000",
    "density_matrix": "density matrix, 8 atoms",
    "loglik_grid": "log-likelihood at 501 values of μ",
    "slope": "log-likelihood and its derivatives in μ",
    "solve_weights": "weights of 8 atoms (beside L-BFGS-B)",
    "scan": "D_G on a geometric grid",
    "summarise": "summary of 10⁶ sorted points",
}


class Run:
    def __init__(self, path):
        self.saved = json.loads(path.read_text(encoding="utf-8"))

    def find(self, test, **params):
        return [
            entry
            for entry in self.saved["benchmarks"]
            if entry["name"].partition("[")[0] == f"test_{test}"
            and params.items() <= (entry["params"] or {}).items()
        ]

    def time(self, test, **params):
        """The least time for one fit or call, as a geometric mean over the matching benchmarks."""
        entries = self.find(test, **params)
        return geometric_mean(e["stats"]["min"] / e["extra_info"].get("fits", 1) for e in entries)


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def ratio(value):
    return f"{float(f'{value:.3g}'):,g}×" if value >= 10 else f"{value:.1f}×"


def machine(run):
    info = run.saved["machine_info"]
    versions = ", ".join(f"{name} {version}" for name, version in info["versions"].items())
    hardware = f"{info['cores']} cores of {info['cpu']['brand_raw']}"
    return f"Measured on {hardware}, with Python {info['python_version']}, {versions}."


def fits(run):
    baseline = run.time("fit", side="recipe")
    times = {
        "the recipe in NumPy and SciPy": baseline,
        '`fit(x, method="paper", workers=1)`': run.time("fit", side="paper"),
        "`fit(x)`": run.time("fit", side="auto"),
        "`fit_many`, one thread": run.time("fit_many", workers=1),
        "`fit_many`, two threads": run.time("fit_many", workers=2),
    }
    rows = [(name, duration(time), ratio(baseline / time)) for name, time in times.items()]
    return markdown(("n = 1000", "one fit", "faster than the recipe"), rows)


def large(run):
    def worst(n, side, against):
        own = ({"n": n, "scenario": name} for name in SCENARIOS)
        return max(
            run.time("scaling", side=side, **p) / run.time("scaling", side=against, **p)
            for p in own
        )

    rows = [
        (
            f"{n:,}",
            duration(run.time("scaling", n=n, side="fit")),
            ratio(worst(n, "fit", "median")),
            ratio(worst(n, "interval", "fit")),
            ratio(max(entry["extra_info"]["memory"] for entry in run.find("scaling", n=n))),
        )
        for n in SIZES[-2:]
    ]
    return markdown(("n", "fit", "fit / `np.median`", "interval / fit", "memory / input"), rows)


def peer(run):
    rows = []
    for entry in run.find("npmle"):
        ours = entry["stats"]["min"]
        theirs, gain = map(entry["extra_info"].get, ("mixsqp_seconds", "loglik_gain"))
        rows.append(
            (entry["param"], duration(theirs), duration(ours), ratio(theirs / ours), f"{gain:+.2f}")
        )
    header = ("n = 10,000", "mixsqp", "`npmle`", "faster by", "gain in log-likelihood")
    return markdown(header, rows) if rows else ""


def kernels(run):
    rows = [
        (
            label,
            duration(ours := run.time(name, side="kernel")),
            ratio(run.time(name, side="numpy") / ours),
        )
        for name, label in KERNELS.items()
    ]
    return markdown(("kernel", "one thread", "faster than NumPy"), rows)


def start_up(run):
    rows = [
        (
            side,
            *(duration(run.time(test, side=side)) for test in ("cached_start", "cold_start")),
        )
        for side in FIRST_CALLS
    ]
    rows.append(
        ("a trivial Numba function", duration(run.time("cached_start", side="trivial")), "")
    )
    return markdown(("import and first call", "cached", "empty cache"), rows)


def average(run):
    sides = {
        "one": "`average`",
        "rounded": "on rounded data",
        "clustered": "with a precise cluster",
    }
    on_avx2 = [entry["extra_info"]["ratios"] for entry in run.find("average_on_avx2")]
    rows = []
    for k, n in enumerate(AVERAGE_SIZES):
        gain = run.time("average", n=n, side="one") / run.time("average", n=n, side="two")
        others = [ratio(gain), *(ratio(ratios[k]) for ratios in on_avx2)]
        rows.append((f"{n:,}", *in_medians(run, n, sides), *others))
    others = ["gain from a second thread", *["without AVX-512"] * len(on_avx2)]
    return markdown(("n", *sides.values(), *others), rows)


def rivals(run):
    sides = {
        "reducers": "reducers' `median`",
        "bottleneck": "bottleneck's `median`",
        "reducers_clipped": "reducers' `sigclip_combine`",
        "clipped": "astropy's `sigma_clipped_stats`",
        "biweight": "astropy's `biweight_location`",
    }
    rows = ((f"{n:,}", *in_medians(run, n, sides)) for n in AVERAGE_SIZES)
    return markdown(("n", *sides.values()), rows)


def in_medians(run, n, sides):
    median = run.time("average", n=n, side="median")
    return [ratio(run.time("average", n=n, side=side) / median) for side in sides]


def calls(run):
    def row(n):
        median = run.time("one_call", n=n, side="median")
        return n, *(
            ratio(run.time("one_call", n=n, side=side) / median)
            for side in ("average", "errors", "interval")
        )

    return markdown(
        ("n", "`average`", "with `errors`", "`combine` and its interval"), map(row, CALL_SIZES)
    )


def rolling(run):
    labels = {
        "average": "`average` on a `sliding_window_view`",
        "median": "`np.median` on the same",
        "pandas": "pandas' `rolling().median()`",
        "bottleneck": "bottleneck's `move_median`",
    }
    rows = [(label, duration(run.time("rolling", side=side))) for side, label in labels.items()]
    return markdown(("windows of 21 along 200,000 values", "time"), rows)


def beside_the_first(run, test, labels, title):
    """Each side's time, its error and its memory."""
    (base,), rows = run.find(test, side=next(iter(labels))), []
    for side, label in labels.items():
        (entry,) = run.find(test, side=side)
        time, info = entry["stats"]["min"], entry["extra_info"]
        errors = info["error"] / base["extra_info"]["error"]
        rows.append(
            (
                label,
                duration(time),
                ratio(time / base["stats"]["min"]),
                f"{errors:.2f}×",
                "" if "reducers" in side else f"{info['memory']:.2f}×",  # Rust's is not traced
            )
        )
    return markdown((title, "time", "beside the first", "error", "memory / input"), rows)


def stack(run):
    labels = {
        "median": "`np.median`",
        "reducers": "reducers' `median`",
        "reducers_clipped": "reducers' `sigclip_combine`",
        "clipped": "astropy's `sigma_clip`, then the mean",
        "one": "`average(pool=True)`, one thread",
        "two": "the same, two threads",
    }
    return beside_the_first(run, "stack", labels, "9 × 2000 × 2000, float32")


def pools(run):
    def row(kind):
        time = run.time("pool", kind=kind, side="pooled")
        (entry,) = run.find("pool", kind=kind, side="pooled")
        medians = time / run.time("pool", kind=kind, side="median")
        return POOLS[kind], duration(time), ratio(medians), ratio(entry["extra_info"]["memory"])

    return markdown(
        ("pooled, on one thread", "time", "beside `np.median`", "memory / input"), map(row, POOLS)
    )


def long_table(run):
    labels = {"pandas": "`groupby().median()`", "combine": "`combine`, two threads"}
    return beside_the_first(run, "long_table", labels, "10⁷ rows, 10⁶ groups, 10⁴ sources")


def error_bars(run):
    labels = {
        "statsmodels": "a loop over statsmodels' `combine_effects`",
        "median": "`np.median`, which ignores the error bars",
        "average": "`average(errors=)`, one thread",
        "loop": "a loop over `combine`",
    }
    rows = [(label, duration(run.time("error_bars", side=side))) for side, label in labels.items()]
    return markdown(("10,000 sets of ten values", "time"), rows)


def regress(run):
    rows = [
        (
            f"{n:,} × {d}",
            *(
                duration(run.time("regress", n=n, side=side))
                for side in ("regress", "rlm", "huber", "lstsq")
            ),
            ratio(run.find("regress", n=n, side="regress")[0]["extra_info"]["memory"])
            if n > 10**5
            else "",
        )
        for n, d in REGRESSION_SIZES
    ]
    return markdown(
        ("size", "`regress`", "`RLM`", "`HuberRegressor`", "`lstsq`", "memory / input"), rows
    )


def medians(run):
    def row(n):
        cold, warm, median = (
            run.time("rows", n=n, side=side) for side in ("cold", "warm", "median")
        )
        return f"{n:,}", ratio(cold / median), ratio(cold / warm)

    table = markdown(
        ("n", "`fit_many` / `np.median`", "gain from `search=False`"), map(row, (100, 1000))
    )
    six, wide = (run.time("decades", decades=decades) for decades in (6, 200))
    times = f"six decades takes {duration(six)}, and over 200 decades {duration(wide)}"
    return f"{table}\n\nAt n = 1000, noise over {times}."


def global_maximum(run):
    def row(n):
        return f"{n:,}", ratio(
            run.time("global", n=n, side="global") / run.time("global", n=n, side="auto")
        )

    return markdown(("n", "`global` / the default"), map(row, GLOBAL_SIZES))


def files(run):
    rows = [
        (
            label,
            duration(ours := run.time("large_file", kind=kind, side="hetmean")),
            ratio(ours / run.time("large_file", kind=kind, side="pandas")),
        )
        for kind, label in FILES.items()
    ]
    return markdown(("ten million rows", "`hetmean fit`", "beside `pandas.read_csv`"), rows)


def study(run):
    def row(n):
        fits, default = (run.time("study", n=n, side=side) for side in ("fit_many", "default"))
        times = (run.time("study", n=n, side=side) for side in (*STUDIES, "intervals"))
        gain = default / run.time("study", n=n, side="threads")
        return n, *(ratio(time / fits) for time in times), ratio(gain)

    header = "n", "`eb average median`", "the default", "with coverage", "gain from a second thread"
    time = duration(run.time("reproduce"))
    return f"{markdown(header, map(row, (100, 1000)))}\n\n`hetmean reproduce` takes {time}."


def plot_scaling(run):
    ax = Figure(figsize=(6, 4), layout="constrained").add_subplot()
    for side, label in {"fit": "hm.fit", "interval": "its interval", "median": "np.median"}.items():
        ax.loglog(SIZES, [run.time("scaling", n=n, side=side) for n in SIZES], "o-", label=label)
    ax.set(xlabel="sample size, n", ylabel="seconds")
    ax.legend()
    ax.figure.savefig(DOCS / "figures" / "scaling.png", dpi=110)


if __name__ == "__main__":
    saved = Path(__file__).with_name("baselines").rglob("*.json")
    newest = max(map(Run, saved), key=lambda run: run.saved["datetime"])
    sections = (machine, average, calls, rolling, stack, long_table, error_bars, regress, medians)
    sections += (rivals, pools, fits, global_maximum, large, peer, kernels, start_up, files, study)
    tables = {section.__name__: section(newest) for section in sections}
    insert("performance.md", {name: table for name, table in tables.items() if table})
    plot_scaling(newest)
