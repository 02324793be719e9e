import json
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import hetmean_fast as hm
from tests import twins
from tests.helpers import FIXTURES, draw

X = draw("three-point", 200, mu=4.0)


@pytest.fixture(scope="module")
def fit():
    return hm.fit(X)


def test_pdf_is_a_density_of_any_shape(fit):
    assert quad(fit.pdf, -2000, 2000, points=[0, 4, 8], limit=200)[0] == pytest.approx(1)
    assert np.log(fit.pdf(X.reshape(20, 10))).sum() == pytest.approx(fit.loglik)
    np.testing.assert_array_equal(fit.pdf([np.inf, np.nan]), [0, np.nan])


def test_gradient_touches_one_at_the_atoms(fit):
    grid, log_f = np.geomspace(0.1, 500, 50), np.log(fit.pdf(X))
    np.testing.assert_allclose(fit.gradient(grid), twins.gradient_grid(X - fit.mu, log_f, grid))
    assert fit.weights @ fit.gradient(fit.sigmas) == pytest.approx(1)


def test_the_estimate_is_the_mean_weighted_by_the_precisions(fit):
    np.testing.assert_allclose(
        fit.precisions(), twins.precisions(X - fit.mu, fit.sigmas, fit.weights)
    )
    assert np.average(X, weights=fit.precisions()) == pytest.approx(fit.mu, abs=0.01)


def test_profile_agrees_with_cold_fits_in_any_order(fit):
    mus = fit.mu + np.array([3, 0, -40, 0.5, 1e4, -0.5])
    cold = [hm.npmle(X, mu, sigma_min=fit.sigma_min).loglik for mu in mus]
    np.testing.assert_allclose(fit.profile(mus), cold, atol=0.01)
    assert fit.profile(mus).argmax() == 1


def test_the_interval_is_deterministic_and_ignores_a_given_mu(fit):
    assert fit.confidence_interval() == hm.fit(X).confidence_interval(confidence_level=0.95)
    assert hm.npmle(X, 500.0).confidence_interval() == fit.confidence_interval()


def test_to_dict_is_strict_json(fit):
    loaded = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (loaded["mu"], loaded["sigmas"], loaded["sigma_max"]) == (fit.mu, list(fit.sigmas), None)


def test_repr_is_one_readable_line(fit):
    assert repr(fit).startswith(f"Fit(mu={fit.mu:.15g}, n=200, sigmas=")


@pytest.mark.parametrize("protocol", [4, 5])
def test_results_pickle_and_stay_frozen(fit, protocol):
    copy = pickle.loads(pickle.dumps(fit, protocol))
    assert copy.to_dict() == fit.to_dict()
    assert copy.confidence_interval() == fit.confidence_interval()
    with pytest.raises(ValueError, match="read-only"):
        copy.weights[0] = 1


def test_results_saved_in_format_1_still_open():
    fit, fits = pickle.loads((FIXTURES / "results-v1.pickle").read_bytes())
    saved = json.loads((FIXTURES / "result-v1.json").read_text())
    assert {key: fit.to_dict()[key] for key in saved} == saved
    assert list(fit.confidence_interval()) == pytest.approx([26.192, 29.110], abs=0.001)
    assert fits[4].mu == fits.mu[4] == pytest.approx(831.5)
    assert (fits.confidence_interval().low < fits.mu).all()


def test_a_result_from_the_future_is_refused(fit):
    with pytest.raises(ValueError, match="upgrade"):
        object.__new__(hm.Fit).__setstate__(fit.__getstate__() | {"format_version": 2})
