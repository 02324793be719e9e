"""The posterior with error bars beside a slow, plain quadrature."""

import numpy as np
import pytest

from hetmean_fast._average.batch import of_rows
from hetmean_fast._average.error_bars import bar_prior, barred, model
from tests import twins


@pytest.mark.parametrize("n", [2, 6, 40])
def test_quantiles_with_bars_are_those_of_a_plain_quadrature(rng, n):
    bars = np.exp(0.5 * rng.normal(size=n))
    x, shape = rng.normal(0, 1.5 * bars), 0.9 * model.lognormal(model.SHAPE_SIGMAS, 1, 0.2)
    shape += 0.1 * model.even(model.SHAPE_SIGMAS, 3, 10)
    masses, ratios = np.tile(model.lognormal(model.SCALES, 1.5, 0.4) + 1e-30, (2, 1)), [0.0, 2.0]
    built = model.build(shape[None], np.zeros(2, int), np.array(ratios), masses, 0.01)
    likely, used = masses[0] > 1e-4, shape > 1e-6
    patterns = [np.sqrt((bars**2 + (r * np.median(bars)) ** 2) / (1 + r * r)) for r in ratios]
    families = [
        (np.outer(pattern * scale, model.SHAPE_SIGMAS[used]), shape[None, used], np.log(mass))
        for pattern in patterns
        for scale, mass in zip(model.SCALES[likely], masses[0, likely], strict=True)
    ]
    cdf = twins.posterior_cdf(mus := np.linspace(-15, 15, 1501), x, 0, families)
    for tail in (0.5, 0.05):
        ends = barred.ends(of_rows(x[None], bars[None]), built, tail)[0]
        np.testing.assert_allclose(np.interp(ends, mus, cdf), [tail, 1 - tail], atol=0.015)


def test_the_prior_on_bars_is_a_distribution():
    assert np.exp2(bar_prior.reported().masses).sum() == pytest.approx(1, rel=1e-4)
