"""The simulation study of Han, Shetty and Shkrob, and a view of their phase transition."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import scenarios, theory
from .._inputs import options
from . import figures, tables
from .run import run_study
from .study import Study, arms

_AGAINST_TRUNCATION = ("median", "truncation", "known-g")
_AGAINST_ORACLES = ("median", "known-sigma", "known-g")
PANELS = {
    "signals-cbrt": _AGAINST_TRUNCATION,
    "signals-sqrt": _AGAINST_TRUNCATION,
    "two-point": _AGAINST_ORACLES,
    "three-point": _AGAINST_ORACLES,
    "equal": _AGAINST_ORACLES,
    "quadratic": _AGAINST_ORACLES,
}
# The noisy points' σ is chosen from these multiples of the value that the rate suggests.
_NOISE_FACTORS = 2.0 ** np.arange(-4, 3.1, 0.25)


class Scale(NamedTuple):
    repeats: int
    sizes: list[int]
    transition_n: int
    signal_counts: list[int]


def _log_spaced(low: int, high: int, count: int) -> list[int]:
    return [round(value) for value in np.geomspace(low, high, count)]


FULL = Scale(150, _log_spaced(100, 10_000, 10), 100_000, _log_spaced(3, 3000, 13))
QUICK = Scale(20, _log_spaced(100, 1000, 3), 10_000, _log_spaced(3, 300, 5))


def reproduce(
    out: Path,
    *,
    method: str = "auto",
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run the study into `out`, draw its seven panels, and return the summary of the first six."""
    scale, n = (QUICK, QUICK.transition_n) if quick else (FULL, FULL.transition_n)
    ours = ("eb", "eb-paper") if method == "paper" else ("eb",)
    main = [arm for name, rest in PANELS.items() for arm in arms(name, scale.sizes, ours + rest)]
    hard = pd.DataFrame([_hardest_noise(n, m) for m in scale.signal_counts])
    transition = arms(list(hard["scenario"]), n, ("eb", "median"))
    study = Study((*main, *transition), scale.repeats, options.count("seed", seed, least=0))
    results = run_study(study, out, workers, client, progress)

    everything = tables.summarise(study, results)
    summary, against_m = everything[everything["scenario"].isin(PANELS)], hard.merge(everything)
    tables.write_errors(out / "errors.csv", study, results)
    tables.write_frame(out / "summary.csv", summary)
    tables.write_frame(out / "transition.csv", against_m)
    figures.save_panels(out, summary)
    figures.save_overview(out / "errors.png", summary)
    figures.save_transition(out / "transition", against_m)
    return summary


def _hardest_noise(n: int, m: int) -> dict[str, Any]:
    """Among samples with m points at σ = 1 and the rest at one σ, that with the largest ω(1/n)."""
    rate = float(theory.minimax_rate(n, m))
    levels = [float(f"{level:.3g}") for level in np.maximum(rate * n**0.5 * _NOISE_FACTORS, 1)]
    modulus, level = max((theory.modulus(1 / n, [1, s], [m, n - m]), s) for s in levels)
    label = scenarios.get("two-point", m=m, high=level).label
    return {"scenario": label, "m": m, "modulus": modulus, "minimax_rate": rate}
