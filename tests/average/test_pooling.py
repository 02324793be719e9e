"""Slices and groups that learn from each other."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from dask.distributed import Client
from scipy.stats import norm

import hetmean_fast as hm
from hetmean_fast._average import pooling, rounding, tuning
from hetmean_fast._average.noise_model import SHAPE_SIGMAS
from hetmean_fast._average.pooling import trend
from hetmean_fast._average.sources import widening
from hetmean_fast._inputs.samples import of_rows


def error(estimates, truth=0):
    return np.nanmean(np.abs(estimates - truth))


def over_unpooled(x, axis=1, scales=1):
    pooled, apart = (
        hm.average(x, axis, pool=pool, nan_policy="omit") / scales for pool in (True, False)
    )
    return error(pooled) / error(apart)


def crowd(rng, groups=400, sources=25):
    """Unbalanced ratings, with the truths and the sources' σ."""
    sigmas, sizes = np.geomspace(0.3, 6, sources), rng.integers(1, 9, groups)
    group = np.repeat(np.arange(groups), sizes)
    source = np.concatenate([rng.choice(sources, size, replace=False) for size in sizes])
    truths = rng.uniform(-50, 50, groups)
    frame = pd.DataFrame({"x": rng.normal(truths[group], sigmas[source]), "g": group, "s": source})
    return frame, truths, sigmas


@pytest.mark.parametrize(("n", "sigmas"), [(3, [1]), (9, [1]), (9, [1, 30])])
def test_stopping_early_under_a_narrow_shape_costs_next_to_nothing(rng, monkeypatch, n, sigmas):
    tables = rng.normal(0, rng.choice(sigmas, (8, 2000, n)))
    early = [error(hm.average(x, 1, pool=True)) for x in tables]
    monkeypatch.setattr(tuning, "NARROW_TOL", 1.0)
    late = [error(hm.average(x, 1, pool=True)) for x in tables]
    assert np.max(np.divide(early, late)) < 1.007


def test_large_groups_among_small_ones_keep_their_precise_values(rng):
    x = rng.normal(0, np.where(rng.random((1500, 120)) < 0.03, 0.03, 1))
    x[200:, 10:] = np.nan
    pooled, apart = (hm.average(x, 1, pool=pool, nan_policy="omit")[:200] for pool in (True, False))
    assert error(pooled) < error(apart)


@pytest.mark.parametrize("noisy", [0.1, 0.3, 0.5, 0.8])
def test_normal_samples_of_two_noise_levels_are_nearly_their_means(rng, noisy):
    x = rng.normal(size=(4000, 15)) * np.where(rng.random((4000, 1)) < noisy, 6, 1)
    assert error(hm.average(x, 1, pool=True)) < 1.05 * error(x.mean(axis=1))


def test_lazy_durations_pool_as_they_do_in_memory(rng):
    x = rng.normal(10**6, 1000, (200, 5)).astype("m8[ms]")
    lazy = hm.average(da.from_array(x, (50, 5)), 1, pool=True).compute()
    np.testing.assert_array_equal(lazy, hm.average(x, 1, pool=True), strict=True)


def test_the_shape_is_learned_with_the_means_integrated_out(rng):
    x = rng.normal(
        rng.uniform(-99, 99, (3000, 1)), rng.choice([2.0, 60.0], (3000, 4), p=[0.8, 0.2])
    )
    pool = pooling.learn(of_rows(x, sources=True), 4)
    sigmas = SHAPE_SIGMAS * pool.usual_sigma() / SHAPE_SIGMAS[pool.shape.argmax()]
    assert pool.shape[sigmas > 11].sum() == pytest.approx(0.2, abs=0.02)
    assert pool.usual_sigma() == pytest.approx(2, rel=0.15)
    assert pool.source_scales.size == 0


@pytest.mark.parametrize(
    ("sigmas", "shares"), [([1], [1]), ([1, 30], [0.5, 0.5]), ([1, 50], [0.9, 0.1])]
)
def test_pooling_comes_close_to_knowing_the_noise(rng, sigmas, shares):
    x = rng.normal(0, rng.choice(sigmas, (1500, 6), p=shares))
    oracle = [hm.estimators.known_g(row, sigmas, shares) for row in x[:500]]
    assert error(hm.average(x, 1, pool=True)[:500]) < 1.04 * error(np.array(oracle))


@pytest.mark.parametrize("decades", [0.5, 3, 30])
@pytest.mark.parametrize("count", [2, 15, 1000])
def test_unrelated_scales_do_no_harm(rng, count, decades):
    ratios = []
    for _ in range(max(300 // count // 5, 1)):
        scales = 10 ** rng.normal(0, decades, count)
        ratios.append(over_unpooled(scales[:, None] * rng.standard_t(3, (count, 6)), scales=scales))
    assert np.mean(ratios) < 1.03


def test_one_slice_large_slices_and_deep_clusters_lose_nothing(rng):
    for x in (rng.normal(size=(1, 9)), rng.standard_t(2, (20, 200))):
        np.testing.assert_array_equal(hm.average(x, 1, pool=True), hm.average(x, 1))
    x = rng.permuted(rng.normal(size=(200, 20)) * np.where(np.arange(20) < 6, 1e-7, 1), axis=1)
    assert over_unpooled(x) < 1.1


def test_noisier_frames_count_for_less(rng):
    sigmas = np.array([1, 1, 1, 2, 4, 30.0])
    x = rng.normal(0, sigmas[:, None, None], (6, 50, 50))
    x[rng.random(x.shape) < 0.01] += 500
    clean = np.average(np.where(x > 300, x - 500, x), 0, sigmas**-2)
    assert error(hm.average(x, 0, pool=True)) < 1.06 * error(clean)


def test_a_noisy_frame_does_not_let_two_cosmic_rays_pass_for_scatter(rng):
    x = rng.normal(0, [1, 1, 1, 2, 4, 30], (3000, 6))
    x[rng.random(x.shape) < 0.01] += 500
    x[0] = 500, 0, 450, -2, 3, 60
    assert abs(hm.average(x, 1, pool=True)[0]) < 3


@pytest.mark.parametrize(("n", "d"), [(200, 3), (30, 50)])
def test_the_mean_of_vectors(rng, n, d):
    sigmas = np.arange(1.0, n + 1)[:, None]
    x = rng.normal(0, sigmas, (12, n, d))
    pooled = np.array([hm.average(table, 0, pool=True) for table in x])
    assert error(pooled) < 0.75 * error(hm.average(x, 1))


@pytest.mark.parametrize("stars", [0.01, 0.6])
def test_counts_whose_noise_grows_with_brightness(rng, stars):
    sky = 30 + np.where(rng.random((60, 60)) < stars, 10 ** rng.uniform(1, 4.5, (60, 60)), 0)
    frames = rng.poisson(sky, (9, 60, 60)).astype(np.uint16)
    best = np.abs(frames.mean(0) - sky) / np.sqrt(sky)
    frames[rng.random(frames.shape) < 0.02] = 65535
    ours = np.abs(hm.average(frames, 0, pool=True) - sky) / np.sqrt(sky)
    assert ours.mean() < 1.06 * best.mean()
    assert ours[sky > 1000].mean() < 1.2 * best[sky > 1000].mean()


def test_sentinel_and_missing_values_do_not_disturb_the_pool(rng):
    x = rng.normal(1000, 5, (2000, 9))
    x[:600, :4], x[600:620], x[rng.random(x.shape) < 0.03] = 0, 1000, np.nan
    x = rng.permuted(x, axis=1)
    kept = 2 * (x == 0).sum(1) < (~np.isnan(x)).sum(1)
    assert np.abs(hm.average(x, 1, pool=True, nan_policy="omit") - 1000)[kept].max() < 15


@pytest.mark.parametrize("chunks", [(9, 70, 70), (2, 13, 70), (9, 70, 9)])
def test_a_lazy_pool_does_not_depend_on_chunks_or_workers(rng, chunks):
    x = rng.standard_t(3, (9, 70, 70)) * np.arange(1, 10)[:, None, None]
    x = np.ma.array(x, mask=rng.random(x.shape) < 0.1)
    found = hm.average(da.from_array(x, chunks), 0, pool=True)
    np.testing.assert_array_equal(found.compute(), hm.average(x, 0, pool=True, workers=3))


def test_a_crowds_estimates_are_nearly_those_of_its_true_weights(rng):
    errors = []
    for frame, truths, sigmas in (crowd(rng) for _ in range(12)):
        weights = sigmas[frame.s] ** -2
        oracle = np.bincount(frame.g, weights * frame.x) / np.bincount(frame.g, weights)
        found = hm.combine(frame.x, groups=frame.g, sources=frame.s).mu
        errors.append([error(found, truths), error(oracle, truths)])
    assert np.divide(*np.mean(errors, axis=0)) < 1.035  # one table alone varies by 0.013
    assert all(ours < 1.08 * best for ours, best in errors)


def test_a_crowds_sources_and_intervals(rng):
    frame, truths, sigmas = crowd(rng)
    result, weights = hm.combine(frame.x, groups=frame.g, sources=frame.s), sigmas[frame.s] ** -2
    assert np.abs(np.log(result.source_sigmas / sigmas[result.sources])).mean() < 0.2
    low, high = result.confidence_interval()
    assert np.isfinite(high - low).all()
    assert 0.92 < np.mean((low < truths) & (truths < high)) < 0.985
    assert np.corrcoef(np.log([result.precisions(), weights]))[0, 1] > 0.95
    np.testing.assert_array_equal(
        result.mu[result.n == 1], frame.x[frame.groupby("g").x.transform("size") == 1]
    )


@pytest.mark.parametrize(
    ("rows", "groups", "sources"), [(3000, 1000, 300), (4000, 100, 800), (40_000, 5000, 200)]
)
def test_intervals_allow_for_the_uncertainty_of_the_sources_scales(rng, rows, groups, sources):
    hits = []
    for _ in range(3):
        group, source = rng.integers(groups, size=rows), rng.integers(sources, size=rows)
        x = rng.normal(0, rng.lognormal(0, 1.2, sources)[source])
        low, high = hm.combine(x, groups=group, sources=source).confidence_interval()
        hits.append(np.mean((low < 0) & (high > 0)))
    assert 0.935 < np.mean(hits) < 0.985


def test_a_source_without_errors_keeps_its_scale(rng):
    x = rng.normal(0, [1, 1, 1, 6], (600, 4))
    given, missing = (
        hm.average(x, 1, errors=[1, 1, 1, last_error], pool=True) for last_error in (1, np.nan)
    )
    np.testing.assert_array_equal(missing, given)
    assert error(missing) < 1.05 * error(x[:, :3].mean(1))


def test_a_few_values_that_agree_by_luck_do_not_shorten_intervals(rng):
    x = rng.normal(0, np.exp(rng.normal(size=(3000, 1))), (3000, 3))
    result = hm.combine(x.ravel(), groups=np.arange(3000).repeat(3))
    assert np.mean(np.prod(result.confidence_interval(), axis=0) < 0) > 0.935
    assert error(result.mu / x.std(1)) < 1.05 * error(x.mean(1) / x.std(1))


def test_rounded_values_with_errors_and_sources_are_no_precise_cluster(rng):
    (groups, sources), truths = np.indices((400, 12)), rng.uniform(0, 10, 400)
    errors = rng.lognormal(-1.5, 0.5, groups.shape)
    x = rng.normal(truths[groups], errors * np.geomspace(0.5, 2, 12)).round(1)
    result = hm.combine(
        x.ravel(), errors=errors.ravel(), groups=groups.ravel(), sources=sources.ravel()
    )
    low, high = result.confidence_interval()
    assert np.mean((low < truths) & (truths < high)) > 0.92


@pytest.mark.parametrize("decades", [(0, 2), (0, 4), ([0, 2], [0, 2])])
def test_pooled_pairs_trust_their_errors(rng, decades):
    x = rng.normal(0, errors := 10 ** rng.uniform(*decades, (1000, 2)))
    scores = hm.average(x, 1, errors=errors, pool=True) * (errors**-2).sum(1) ** 0.5
    assert np.quantile(np.abs(scores), 0.95) < 2.4


def test_a_few_noisy_slices_keep_their_own_scale(rng):
    sigmas = np.where(np.arange(40_000) % 70, 1, rng.uniform(3, 30, 40_000))
    x, rare = rng.normal(0, sigmas[:, None], (40_000, 5)), sigmas > 1
    x[(rng.random(x.shape) < 0.02) & ~rare[:, None]] = 999
    found = hm.average(x, 1, pool=True)
    assert error((found / sigmas)[rare]) < 1.07 * error((x.mean(1) / sigmas)[rare])


def test_triples_show_that_a_few_values_are_precise(rng):
    x = rng.normal(0, rng.choice([1, 30], (4, 3000, 3), p=[0.25, 0.75]))
    assert error(np.array([hm.average(table, 1, pool=True) for table in x])) < 1.02 * error(
        np.median(x, 2)
    )


def test_the_order_of_the_slices_matters_little(rng):
    x, order = rng.standard_t(3, (20_000, 9)), rng.permutation(20_000)
    moved = hm.average(x[order], 1, pool=True) - (mus := hm.average(x, 1, pool=True))[order]
    assert error(moved) < 0.08 * error(mus)


def test_a_table_is_the_same_estimator_as_an_array(rng):
    x = rng.standard_t(3, (300, 5)) * [1, 1, 2, 3, 9]
    groups, sources = np.indices(x.shape).reshape(2, -1)
    for pool in (True, False):
        result = hm.combine(x.ravel(), groups=groups, sources=sources, pool=pool)
        np.testing.assert_array_equal(result.mu, hm.average(x, 1, pool=pool))


@pytest.mark.parametrize(
    "labels",
    [
        ["b", "a", "b", "c"],
        [("b", 1), 2.5, ("b", 1), "c"],
        pd.Categorical(["b", "a", "b", "c"], ["z", "a", "b", "c"]),
        np.array(["2026", "1999", "2026", "2000"], "M8[D]"),
        pd.DataFrame({"site": ["b", "b", "b", "a"], "day": [2, 1, 2, 1]}),
    ],
)
def test_labels_of_any_type_keep_their_order(labels):
    result = hm.combine([1, 5, 3, 9], groups=labels, sources=["w", "x", "y", "z"])
    assert (result.mu.tolist(), result.n.tolist()) == ([2, 5, 9], [2, 1, 1])
    assert result.to_frame().mu.tolist() == result.to_dict()["mu"] == [2, 5, 9]
    assert result.source_sigmas.shape == (4,)


def test_bad_labels_are_named_or_follow_the_policy():
    for gap in (None, np.nan, pd.NA):
        with pytest.raises(ValueError, match="groups has no label at position 1"):
            hm.combine([1, 2, 3], groups=["a", gap, "a"])
        result = hm.combine([1, 9, 3], groups=["a", gap, "a"], sources=[1, 2, 3], nan_policy="omit")
        assert (result.mu.tolist(), np.isnan(result.precisions()).tolist()) == ([2], [0, 1, 0])
    with pytest.raises(ValueError, match="3 values, but sources has 2"):
        hm.combine([1, 2, 3], sources=[1, 2])
    with pytest.raises(TypeError, match="hashable"):
        hm.combine([1, 2], groups=[[1], [2]])
    spoilt = hm.combine([1, np.nan, 3], groups=[0, 0, 1], nan_policy="propagate")
    np.testing.assert_array_equal(spoilt.mu, [np.nan, 3])
    with pytest.warns(hm.EmptySliceWarning, match="1 of 2 groups"):
        assert hm.combine([np.nan, 3], groups=[0, 1], nan_policy="omit").to_dict()["mu"] == [
            None,
            3,
        ]


def test_sources_of_one_quantity_are_learned_too(rng):
    sigmas, sources = np.array([0.5, 2.0, 8.0]), np.arange(60) % 3
    results = [hm.combine(x, sources=sources) for x in rng.normal(0, sigmas[sources], (60, 60))]
    assert error(np.array([r.mu for r in results])) < 1.25 * 0.8 * (20 / sigmas**2).sum() ** -0.5
    np.testing.assert_allclose(np.median([r.source_sigmas for r in results], 0), sigmas, rtol=0.25)
    assert np.mean([np.prod(r.confidence_interval()) < 0 for r in results]) > 0.87


def test_em_does_not_oscillate_under_heavy_tails(rng, monkeypatch):
    from hetmean_fast._average import known_errors

    rounds, plain = [], known_errors.expected
    monkeypatch.setattr(known_errors, "expected", lambda *args: rounds.append(1) or plain(*args))
    hm.average(rng.standard_cauchy((3000, 10)), 1, pool=True)
    assert 2 < len(rounds) < 16  # of the 34 that are allowed


@pytest.mark.parametrize("tail", [0.025, 0.005])
def test_the_widening_for_an_uncertain_scale_is_that_of_a_simulation(rng, tail):
    z, log_variance = norm.isf(tail), 0.4
    errors = rng.normal(size=10**6) * np.exp(rng.normal(0, np.sqrt(log_variance), 10**6) / 2)
    samples = of_rows(np.zeros((1, 1)), sources=True)
    factor = widening(samples, np.ones(1), np.array([log_variance]), np.array([z])).item()
    assert factor == pytest.approx(np.quantile(np.abs(errors), 1 - 2 * tail) / z, rel=0.025)


def test_sources_with_many_values_are_known_more_finely_than_the_grid(rng):
    sigmas, (groups, sources) = np.geomspace(1, 40, 8), np.indices((20_000, 8)).reshape(2, -1)
    found = hm.combine(rng.normal(0, sigmas[sources]), groups=groups, sources=sources).source_sigmas
    assert np.std(np.log(found / sigmas)[2:]) < 0.03


def test_a_few_samples_show_no_trend_of_the_noise_by_chance(rng):
    assert trend(rng.uniform(0, 1e4, 60), rng.normal(size=60))[0].size == 1


def test_the_sources_of_a_large_crowd_are_first_estimated_from_enough_values(rng, monkeypatch):
    seen, plain = [], rounding.table_rounding
    monkeypatch.setattr(pooling, "table_rounding", lambda part: seen.append(part) or plain(part))
    groups, sources = np.arange(20_000).repeat(5), rng.integers(2500, size=100_000)
    hm.combine(rng.normal(size=groups.size), groups=groups, sources=sources)
    assert seen[0].values.size > 25 * 2500


POPULATIONS = {
    "lognormal": lambda rng, size: rng.lognormal(0, 1, size),
    "two modes": lambda rng, size: rng.normal(
        *np.array([[0, 0.2], [4, 2]])[1 * (rng.random(size) < 0.6)].T
    ),
    "an atom at zero": lambda rng, size: rng.gamma(2, 1, size) * (rng.random(size) < 0.65),
}


@pytest.mark.parametrize("n", [10, 30, 100])
@pytest.mark.parametrize("name", POPULATIONS)
def test_a_skewed_table_falls_back_on_the_median(rng, name, n):
    x, truth = POPULATIONS[name](rng, 300 * n), np.median(POPULATIONS[name](rng, 10**6))
    result = hm.combine(x, groups=np.arange(300).repeat(n))
    low, high = result.confidence_interval()
    assert np.mean((low <= truth) & (truth <= high)) > 0.88
    unpooled = hm.average(x.reshape(300, n), 1)
    assert error(result.mu, truth) < 1.03 * error(unpooled, truth)


@pytest.mark.parametrize("n", [20, 100])
def test_groups_skewed_in_either_direction_fall_back_too(rng, n):
    x = rng.choice([-1, 1], (300, 1)) * (rng.lognormal(0, 1.5, (300, n)) - 1)
    low, high = hm.combine(x.ravel(), groups=np.arange(300).repeat(n)).confidence_interval()
    assert np.mean((low <= 0) & (high >= 0)) > 0.92


def test_heaping_on_either_side_of_the_median_is_no_precise_cluster(rng):
    heaped = rng.random((1000, 10)) < 0.35
    x = np.where(heaped, rng.normal(0, 0.05, heaped.shape), rng.uniform(0, 6.5, heaped.shape)) - 1.5
    result = hm.combine(
        (rng.choice([-1, 1], (1000, 1)) * x).ravel(), groups=np.arange(10_000) // 10
    )
    assert np.mean(np.prod(result.confidence_interval(), axis=0) <= 0) > 0.8  # as each alone


@pytest.mark.parametrize(("frames", "hit"), [(5, 0.1), (9, 0.02), (30, 0.1)])
def test_cosmic_rays_are_no_skew(rng, frames, hit):
    x = rng.normal(size=(2000, frames)) + rng.exponential(100, (2000, frames)) * (
        rng.random((2000, frames)) < hit
    )
    assert pooling.learn(of_rows(x, sources=True), frames).share == 1
    assert error(hm.average(x, 1, pool=True)) < 0.88 * error(np.median(x, 1))


def test_few_groups_seldom_fall_back_by_chance(rng):
    assert np.mean([pooling._sign_test_share(rng.normal(size=20)) < 1 for _ in range(2000)]) < 0.015


def test_precise_sources_outweigh_a_biased_majority(rng):
    x = rng.normal([0, 0, 0, 5, 5, 5, 5, 5], [0.1] * 3 + [10] * 5, (400, 8))
    assert error(hm.average(x + np.arange(400)[:, None], 1, pool=True), np.arange(400)) < 0.06


@pytest.mark.parametrize(("n", "precise", "d"), [(8, 2, 100), (12, 6, 30), (24, 8, 30)])
def test_precise_vectors_are_never_lost(rng, n, precise, d):
    """By chance the noisy rows may covary, or make the precise ones look like rounding."""
    sigmas = np.where(np.arange(n) < precise, 1, 1e6)[:, None]
    for _ in range(250):
        x = rng.normal(rng.uniform(-50, 50, d), sigmas)
        pooled, apart = (
            hm.average(x, 0, pool=each) - x[:precise].mean(0) for each in (True, False)
        )
        assert np.abs(pooled).max() < 10 + 0.01 * np.abs(apart).max()


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("delayed", [False, True])
def test_a_lazy_pool_does_not_hold_the_stack(rng, tmp_path, scheduler, delayed):
    np.save(tmp_path / "frames.npy", x := rng.normal(size=(6, 1200, 100)))
    reads, held = [], []

    class Frame:
        shape, dtype, ndim = x.shape[1:], x.dtype, 2

        def __init__(self, number):
            self.number = number

        def __getitem__(self, at):
            reads.append(block := np.array(np.load(tmp_path / "frames.npy", "r")[self.number][at]))
            return block

    def frame(k):
        if not delayed:
            return da.from_array(Frame(k), (30, 100), name=f"frame-{k}", meta=np.empty((0, 0)))
        parts = (dask.delayed(Frame(k).__getitem__)(np.s_[i : i + 30]) for i in range(0, 1200, 30))
        return da.concatenate([da.from_delayed(part, (30, 100), float) for part in parts])

    def watch(key, result, graph, state, worker):
        held.append(sum(getattr(each, "nbytes", 0) for each in state["cache"].values()))

    with dask.config.set({"array.chunk-size": "150kB"}):
        image = hm.average(da.stack([frame(k) for k in range(6)]), 0, pool=True)
    assert not reads
    with Callback(posttask=watch):
        total = image.sum().compute(scheduler=scheduler, num_workers=2)
    assert total == pytest.approx(hm.average(x, 0, pool=True).sum())
    assert max(held) < 0.25 * x.nbytes


@pytest.mark.parametrize(("rate", "frames"), [(0.2, 30), (0.5, 20), (2, 30)])
def test_faint_counts_keep_their_flux(rng, rate, frames):
    x = rng.poisson(rate, (frames, 3000))
    assert error(hm.average(x, 0, pool=True), rate) < 1.05 * error(x.mean(0), rate)


def test_a_pool_trusts_one_small_error_in_each_group(rng):
    x = rng.normal(0, errors := np.resize([0.01, *[1] * 7], 8000))
    result = hm.combine(x, errors=errors, groups=np.arange(8000) // 8)
    assert error(result.mu) < 0.01
    assert np.median(np.ptp(result.confidence_interval(), axis=0)) < 0.1


def test_a_lazy_pool_runs_on_a_cluster_that_would_shuffle(rng):
    x = rng.normal(size=(12, 40, 40))
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        Client(processes=False, scheduler_kwargs=scheduler, **options),
        dask.config.set({"array.rechunk.method": "p2p", "array.chunk-size": "32KiB"}),
    ):
        found = hm.average(da.from_array(x, (1, 40, 40)).persist(), 0, pool=True).compute()
    np.testing.assert_array_equal(found, hm.average(x, 0, pool=True))
