"""The optimisation: certificates, options, warm starts and the paper's recipe."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetmean_fast as hm
from bench.recipe import recipe
from hetmean_fast._mle import solver
from hetmean_fast._mle.solver import Limits, Mixture, ascend, final_plan, prepare
from tests import twins
from tests.helpers import assert_certified, draw, draws, example

lenient = pytest.mark.filterwarnings(
    "ignore::hetmean_fast.SkewWarning", "ignore::hetmean_fast.RepeatedValueWarning"
)


@pytest.mark.parametrize("n", [20, 21, 301])
@pytest.mark.parametrize("scenario", hm.scenarios.NAMES)
def test_fits_are_certified(scenario, n):
    x = draw(scenario, n, mu=17.0)
    assert_certified(x, hm.fit(x))


@pytest.mark.parametrize("scenario", ["equal", "signals-sqrt", "cauchy"])
def test_a_summarised_sample_is_certified_on_all_the_data(scenario):
    x = draw(scenario, 30_000)
    assert_certified(x, hm.fit(x), tol=0.03)


@lenient
@given(st.lists(st.floats(-1e6, 1e6).map(lambda v: round(v, 6)), min_size=1, max_size=40))
def test_any_list_of_numbers_is_fitted(values):
    x, fit = np.array(values), hm.fit(values)
    assert_certified(x, fit, stationary=False)
    assert x.min() <= fit.mu <= x.max()
    low, high = fit.confidence_interval()
    assert low <= fit.mu <= high


def test_newcomb():
    assert 27.2 < hm.fit(example("newcomb")).mu < 28


def test_a_tight_tolerance_is_met():
    x = draw("student-3", 200)
    assert_certified(x, hm.fit(x, tol=1e-7), tol=1e-7)


@pytest.mark.parametrize("sigma_max", [None, 2.0])
def test_a_point_a_million_sigmas_out(sigma_max):
    x = np.append(draw("equal", 99) / 5, 1e6)
    with pytest.warns(hm.SkewWarning) if sigma_max else np.errstate():
        fit = hm.fit(x, sigma_max=sigma_max)
    assert_certified(x, fit)
    assert fit.mu == pytest.approx(x.mean() if sigma_max else 0, abs=0.4)


def test_one_allowed_sigma_gives_the_mean():
    x = draw("student-3", 100)
    assert hm.fit(x, sigma_min=3, sigma_max=3).mu == pytest.approx(x.mean(), abs=1e-12)


@pytest.mark.parametrize("sigma_min", [1e-6, 0.5, 2.0])
def test_an_explicit_floor_is_obeyed_and_still_gets_the_search(sigma_min):
    x = draw("needle:m=6:alpha=2", 1000, mu=40.0)
    fit = hm.fit(x, sigma_min=sigma_min)
    assert fit.sigma_min == sigma_min
    assert abs(fit.mu - 40) < 3 < abs(np.median(x) - 40)
    assert_certified(x, fit)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_history_never_falls_and_ends_at_the_fit(method):
    for seed in range(6):
        fit = hm.fit(draw("cauchy", 101, seed), method=method, tol=1e-9)
        assert (np.diff(fit.history.loglik) >= -1e-9).all()
        assert (fit.history.mu[-1], fit.history.loglik[-1]) == (fit.mu, fit.loglik)
        assert fit.history.mu.size == fit.n_iter


@pytest.mark.parametrize("scenario", hm.scenarios.NAMES)
def test_an_ascent_from_far_away_gains_at_every_step(scenario):
    x, history = np.sort(draw(scenario, 101)), np.empty((200, 2))
    plan = final_plan(x.size, Limits(float(x[70] - x[30]), np.inf, 0.01, 200, False))
    ascent = ascend(
        prepare(x), x[90], Mixture(np.array([1.0, 10.0]), np.full(2, 0.5)), plan, history
    )
    assert ascent.converged
    assert ascent.n_iter > 1
    assert (np.diff(history[: ascent.n_iter, 1]) > 0).all()


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_running_out_of_iterations_warns_and_reports_the_truth(method):
    x = draw("six-decades", 500)
    with pytest.warns(hm.ConvergenceWarning, match="max_iter"):
        fit = hm.fit(x, method=method, max_iter=1)
    assert (fit.converged, fit.n_iter) == (False, 1)
    assert fit.gap == pytest.approx(twins.gap(x, fit, 8000), rel=1e-3)


@pytest.mark.parametrize("scenario", ["needle", "three-point", "equal"])
def test_a_poor_start_costs_no_accuracy(scenario):
    x, unrelated = draw(scenario, 400), hm.fit(draw("six-decades", 100, mu=0.5))
    cold = hm.fit(x)
    for start in (1e200, x.min(), np.sort(x)[190], unrelated, cold):
        warm = hm.fit(x, start=start)
        assert warm.mu == pytest.approx(cold.mu, abs=0.02)
        assert warm.loglik >= cold.loglik - 0.01


@pytest.mark.parametrize("mu", [0.0, 2.5, 1e5])
def test_npmle_holds_mu_and_starts_at_the_smallest_residual(mu):
    x = np.append(draw("student-3", 300), mu)
    fit = hm.npmle(x, mu)
    assert (fit.mu, fit.sigma_min) == (mu, np.abs(x[:-1] - mu).min())
    assert_certified(x, fit, stationary=False)
    assert hm.npmle(x, mu, start=fit).loglik == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize(("scenario", "n"), [("equal", 60), ("three-point", 61), ("quadratic", 61)])
def test_the_paper_method_chooses_the_recipes_grid_point(scenario, n):
    x = draw(scenario, n)
    fit = hm.fit(x, method="paper")
    assert fit.mu == recipe(x)
    assert fit.loglik == pytest.approx(twins.log_density(x - fit.mu, fit.sigmas, fit.weights).sum())


def test_the_paper_method_takes_bounds_and_starts():
    x = draw("two-point", 100)
    options = {"method": "paper", "sigma_min": 2.0, "sigma_max": 25.0}
    fit = hm.fit(x, **options)
    assert 2 <= fit.sigmas[0] <= fit.sigmas[-1] <= 25
    for start in (1e9, fit, hm.fit(x / 1000)):
        assert hm.fit(x, start=start, **options).loglik >= fit.loglik - 0.01


def test_noise_over_two_hundred_decades(rng):
    x = rng.normal(size=1000) * 10 ** rng.uniform(-100, 100, 1000)
    fit = hm.fit(x)
    assert_certified(x, fit)
    assert abs(fit.mu) < 1e-97


def test_a_jump_of_the_continuation_misses_no_cluster_in_between(rng):
    for _ in range(5):
        x = np.r_[rng.normal(0, 1e-14, 12), rng.normal(1e-5, 1e-9, 30), rng.normal(size=958)]
        assert hm.fit(x).mu == pytest.approx(1e-5, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"sigma_min": 1e-12}])
def test_near_duplicates_elsewhere_do_not_spoil_a_precise_group(rng, options):
    x = rng.normal(0, np.repeat([1e-13, 1e-5, 1], [3, 100, 897]), (100, 1000))
    x[:, :3] += 0.02
    assert np.sqrt(np.mean(hm.fit_many(x, **options).mu ** 2)) < 1.6e-6  # the oracle's is 1e-6


@pytest.mark.parametrize("scenario", ["equal", "signals-sqrt", "needle"])
def test_without_the_search_a_fit_follows_slowly_changing_data(rng, scenario):
    x = np.array([draw(scenario, 1000, seed) for seed in range(20)])
    earlier = hm.fit_many(x)
    x += 0.1 + rng.normal(0, 0.05, x.shape)
    cold, warm = hm.fit_many(x), hm.fit_many(x, start=earlier, search=False)
    assert np.median(np.abs(warm.mu - cold.mu) / np.ptp(cold.confidence_interval(), axis=0)) < 0.02
    np.testing.assert_array_equal(warm.sigma_min, earlier.sigma_min)
    assert warm[3].to_dict() == hm.fit(x[3], start=earlier[3], search=False).to_dict()
    assert twins.gap(x[3], warm[3]) == pytest.approx(warm[3].gap, abs=0.5)
    assert warm.gap.max() <= 0.15 * np.sqrt(1000)
    assert_certified(x[3], hm.fit(x[3], start=earlier[3], search=False, tol=0.01))


def test_the_search_runs_after_all_if_the_data_have_moved_away():
    x = draw("signals-sqrt", 300)
    assert hm.fit(x + 1e4, start=hm.fit(x), search=False).mu == pytest.approx(1e4, abs=1)
    with pytest.raises(ValueError, match="earlier result"):
        hm.fit(x, start=0.0, search=False)


def test_an_unchecked_last_step_costs_a_small_sample_next_to_nothing():
    losses = []
    for x in np.sort(draws("needle", 10, 300)):
        floor = float(np.ptp(x)) / 100
        plan = solver.rough_plan(10, floor, Limits(floor, np.inf, 0.0, 30, True))
        nodes = solver.summarise(prepare(x), float(np.median(x)), floor, 0.0)
        start = Mixture(np.array([floor, np.ptp(x)]), np.array([0.5, 0.5]))
        checked, trusted = (
            solver.frank_wolfe(*nodes, 0.0, start, plan, tol)[2].loglik
            for tol in (0.0, plan.limits.tol)
        )
        losses.append(checked - trusted)
    assert np.mean(losses) < 0.002
