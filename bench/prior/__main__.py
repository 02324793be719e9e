"""Fit the prior of `average` from its seeds, and write prior.npy: python -m bench.prior."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bench.prior import noise
from bench.prior.bank import REPEATS, make_bank, make_cases
from bench.prior.classes import CLASSES, blank_sheet
from bench.prior.descent import descend
from hetmean_fast._average.posterior import prior
from hetmean_fast._average.posterior.batches import solve
from hetmean_kernels.posterior import prior as layout

# Intervals are widened until 95% ones cover this often: over all cases, and in each family.
COVERAGE, FAMILY_COVERAGE = 0.955, 0.94
# Fitted again on another machine, estimates must move by less than this share of their error.
TOLERANCE = 0.2


def fit_class(own):
    rng, sheet = np.random.default_rng(own.sizes), blank_sheet(own)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        c, levels = descend(make_bank(make_cases(own, rng), sheet), own, sheet, rng)
    rows, terms = sheet[layout.HYPOTHESES :][: len(c)], c.shape[1]
    rows[:, :terms], rows[:, layout.SLOPES :][:, :terms] = c, levels[:, :terms]
    rows[:, layout.BY_SIZE :] = levels[:, terms:]
    return sheet


def solved(sheets, cases, tail):
    x = np.concatenate([x.ravel() for _, x in cases])
    edges = np.cumsum([0, *np.repeat([x.shape[1] for _, x in cases], REPEATS)])
    out = solve(x, edges, max(x.shape[1] for _, x in cases), sheets, tail, np.empty(0))[0]
    return out.reshape(len(cases), REPEATS, 2)


def widen(sheets, c, cases):
    """Set the power on the tails at which a class's intervals cover well enough, on fresh cases."""
    families = np.array([family for family, _ in cases])
    kinds = [families == family for family in set(families) - set(noise.ASYMMETRIC)]
    for power in np.arange(0.8, 1.6, 0.02):
        sheets[c, layout.SIZES, layout.WIDENING] = power
        covered = solved(sheets, cases, 0.025).prod(2) <= 0
        lowest = min(covered[kind].mean() for kind in kinds)
        if covered[np.any(kinds, axis=0)].mean() >= COVERAGE and lowest >= FAMILY_COVERAGE:
            break


def main():
    with ProcessPoolExecutor() as pool:
        sheets = np.array(list(pool.map(fit_class, CLASSES[::-1]))[::-1])
    moves = []
    for c, own in enumerate(CLASSES):
        cases = make_cases(own, np.random.default_rng(c))
        widen(sheets, c, cases)
        new, old = (solved(each, cases, 0.5)[..., 0] for each in (sheets, prior.PRIOR))
        moves.append(np.median(np.abs(new - old).mean(1) / np.abs(old).mean(1)))
    np.save(Path(prior.__file__).with_suffix(".npy"), sheets)
    print(f"Estimates moved by up to {max(moves):.1%} of their error (tolerance {TOLERANCE:.0%}).")
    return int(max(moves) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
