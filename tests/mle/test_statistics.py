"""Accuracy, coverage and false alarms, on seeded samples."""

import numpy as np
import pytest

import hetmean_fast as hm
from tests.helpers import draw, draws

pytestmark = pytest.mark.filterwarnings("ignore::hetmean_fast.SkewWarning")


@pytest.mark.parametrize("scenario", hm.scenarios.NAMES)
def test_nearly_as_accurate_as_the_oracle(scenario):
    errors = hm.simulate(scenario, 1000, repeats=300, estimators=["eb", "known-g"]).mean_abs_error
    assert errors[0] / errors[1] < 1.3


def test_five_precise_points_among_a_thousand_are_found():
    assert np.abs(hm.fit_many(draws("needle:m=5:alpha=2", 1000, 50)).mu).max() < 2


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("scenario", ["equal", "cauchy", "three-point", "needle"])
def test_intervals_cover_and_nest(scenario, n):
    fits, previous = hm.fit_many(draws(scenario, n, 500)), 0
    for level in (0.8, 0.9, 0.95, 0.99):
        low, high = fits.confidence_interval(level)
        assert np.mean((low <= 0) & (high >= 0)) >= level - 2 * np.sqrt(level * (1 - level) / 500)
        assert (high - low >= previous).all()
        previous = high - low


def test_intervals_still_cover_in_large_samples():
    low, high = hm.fit_many(draws("student-3", 20_000, 300)).confidence_interval()
    assert np.mean((low <= 0) & (high >= 0)) >= 0.925


@pytest.mark.parametrize(("scenario", "precise"), [("equal", 1000 / 25), ("needle", 13)])
def test_intervals_are_near_the_length_for_known_sigmas(scenario, precise):
    low, high = hm.fit_many(draws(scenario, 1000, 100)).confidence_interval()
    assert 1 < np.median(high - low) / (2 * 1.96 / np.sqrt(precise)) < 1.6


@pytest.mark.parametrize(("level", "enough"), [(0.8, 4), (0.95, 6), (0.99, 8), (0.999, 11)])
def test_a_sample_too_small_for_the_level_gets_infinite_ends(level, enough):
    x = draw("equal", enough)
    assert hm.fit(x[1:]).confidence_interval(level) == (-np.inf, np.inf)
    low, high = hm.fit(x).confidence_interval(level)
    assert x.min() <= low < high <= x.max()


def test_data_from_the_model_seldom_raise_a_warning():
    fits = hm.fit_many([x for name in hm.scenarios.NAMES for x in draws(name, 150, 600)])
    assert fits.converged.all()
    assert np.isnan(fits.repeated_value).all()
    assert fits.skewed.mean() < 0.001
