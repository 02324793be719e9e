"""Write the tables and the plot of docs/performance.md from the newest saved benchmark run."""

import json
from pathlib import Path
from statistics import geometric_mean

from matplotlib.figure import Figure

from bench.tables import DOCS, FILES, SCENARIOS, SIZES, insert, markdown

KERNELS = {
    "gradient_grid": "D_G on 1000 × 5000",
    "density_matrix": "density matrix, 8 atoms",
    "loglik_grid": "log-likelihood at 501 values of μ",
    "slope": "log-likelihood and its derivatives in μ",
    "solve_weights": "weights of 8 atoms (twin: L-BFGS-B)",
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
        ours, (theirs, gain) = (
            entry["stats"]["min"],
            map(entry["extra_info"].get, ("mixsqp_seconds", "loglik_gain")),
        )
        rows.append(
            (entry["param"], duration(theirs), duration(ours), ratio(theirs / ours), f"{gain:+.2f}")
        )
    header = ("n = 10,000", "mixsqp", "`npmle`", "faster by", "gain in log-likelihood")
    return markdown(header, rows) if rows else "R's mixsqp was not installed for this run."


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
    labels = {"cached": "cached", "cold": "empty cache"}
    trivial = run.time("start_up", side="trivial")
    rows = [
        (label, duration(time := run.time("start_up", side=side)), ratio(time / trivial))
        for side, label in labels.items()
    ]
    return markdown(("import and first fit", "time", "beside a trivial Numba process"), rows)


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
    time = run.time("reproduce")
    fits = time / run.time("fit", side="recipe")
    return f"`hetmean reproduce` takes {duration(time)}: {fits:.0f} fits of the recipe."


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
    sections = (machine, fits, large, peer, kernels, start_up, files, study)
    insert("performance.md", {section.__name__: section(newest) for section in sections})
    plot_scaling(newest)
