"""Plain NumPy and SciPy statements of what each kernel computes."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.special import logsumexp

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)


def log_kernel(residuals, sigmas):
    """ln(φ(r/σ)/σ) + ln √(2π), with a row for each σ."""
    with np.errstate(over="ignore"):
        return -0.5 * (residuals / sigmas[:, None]) ** 2 - np.log(sigmas)[:, None]


def envelope(residuals, low, high):
    best = np.clip(np.abs(residuals), low, high)
    return -0.5 * (residuals / best) ** 2 - np.log(best)


def density_matrix(residuals, baseline, sigmas):
    return np.exp(log_kernel(residuals, sigmas) - baseline)


def log_density(residuals, sigmas, weights):
    terms = log_kernel(residuals, sigmas) + np.log(weights)[:, None]
    return logsumexp(terms, axis=0) - LOG_SQRT_2PI


def gradient_grid(residuals, log_f, sigmas):
    return density_matrix(residuals, log_f + LOG_SQRT_2PI, sigmas).mean(axis=1)


def loglik_grid(x, sigmas, weights, mus):
    blocks = np.array_split(np.asarray(mus), 1 + len(mus) * x.size * len(sigmas) // 50_000)
    residuals = (x - block[:, None] for block in blocks)
    return np.concatenate(
        [log_density(r.ravel(), sigmas, weights).reshape(r.shape).sum(axis=1) for r in residuals]
    )


def precisions(residuals, sigmas, weights):
    terms = log_kernel(residuals, sigmas) + np.log(weights)[:, None]
    return sigmas**-2.0 @ np.exp(terms - logsumexp(terms, axis=0))


def best_weights(matrix, shares, start):
    def objective(weights):
        f = np.maximum(weights @ matrix, 1e-300)
        return weights.sum() - shares @ np.log(f), 1 - matrix @ (shares / f)

    options = {"ftol": 1e-15, "gtol": 1e-12, "maxiter": 5000}
    bounds = [(0, None)] * len(start)
    result = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return result.x / result.x.sum()


def gauss_nodes(x, centre, floor, width):
    """Ascending (offset, count). A bin's nodes are the roots of its orthogonal quadratic."""
    nodes = [(0.0, (x == centre).sum())] * bool((x == centre).any())
    for sign in (-1, 1):
        rest, origin = np.sort(sign * x[sign * x > sign * centre]), sign * centre
        while rest.size:
            inside = rest <= rest[0] + width * (rest[0] - origin + floor)
            points, rest = sign * rest[inside] - centre, rest[~inside]
            if points[0] == points[-1]:
                nodes.append((points[0], points.size))
                continue
            t = points - points.mean()
            roots = np.roots([-1, *np.polyfit(t, t * t, 1)])
            counts = np.linalg.solve([[1, 1], roots], [t.size, 0])
            nodes += zip(roots + points.mean(), counts, strict=True)
    return sorted(nodes)


def shortest_window(x, count, band):
    widths = x[count - 1 :] - x[: x.size - count + 1]
    middles = np.arange(widths.size) + (count - 1) / 2
    first = np.where((band[0] - 1 < middles) & (middles < band[1] + 1), widths, np.inf).argmin()
    return np.median(x[first : first + count]), widths[first] / 2


def truncation(x, m, bound, mu):
    """Liang and Yuan's loop, round by round."""
    for stage in range(math.floor(math.log2(bound)) + 1):
        delta = bound / 2**stage
        for _ in range(math.ceil(64 * x.size * math.log(x.size) / m) + 1):
            mu = np.clip(x, mu - delta, mu + delta).mean()
    return mu


def gap(x, fit, points=2000):
    """n · ln max D_G over a fine grid on the fit's range of σ."""
    residuals = x - fit.mu
    top = np.clip(np.abs(residuals).max(), fit.sigma_min, fit.sigma_max)
    log_f = log_density(residuals, fit.sigmas, fit.weights)
    parts = np.array_split(np.geomspace(fit.sigma_min, top, points), 1 + x.size * points // 10**6)
    return x.size * np.log(max(gradient_grid(residuals, log_f, part).max() for part in parts))


def derivatives(residuals, counts, sigmas, weights):
    """The log-likelihood, its derivative in μ, and minus its second derivative."""
    log_f = log_density(residuals, sigmas, weights)
    shares = weights[:, None] * density_matrix(residuals, log_f + LOG_SQRT_2PI, sigmas)
    second, fourth = sigmas**-2.0 @ shares, sigmas**-4.0 @ shares
    curvature = second - residuals**2 * (fourth - second**2)
    return counts @ log_f, counts @ (residuals * second), counts @ curvature


def summary(x, floor, width):
    """Two-point Gauss rules for a sorted sample, in fixed bins of ln(|x| + floor)."""
    bins = np.floor(np.sign(x) * np.log1p(np.abs(x) / floor) / np.log1p(width))
    starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    counts = np.diff(starts, append=x.size)
    mean = np.add.reduceat(x, starts) / counts
    centred = x - mean.repeat(counts)
    variance = np.add.reduceat(squares := centred * centred, starts) / counts + 1e-300
    shift = np.add.reduceat(squares * centred, starts) / counts / variance / 2
    half_gaps = np.sqrt(shift**2 + variance) * [[-1], [1]]
    return (mean + shift + half_gaps).ravel(), (counts * (1 - shift / half_gaps) / 2).ravel()


def posterior_cdf(mus, x, hypotheses):
    """The posterior's distribution function on a fine grid `mus`, by the trapezoid rule.

    A hypothesis is its log mass, each point's σ, and the log density of r / σ.
    """
    logs = [
        mass + (log_density((x - mus[:, None]) / sigmas) - np.log(sigmas)).sum(axis=1)
        for mass, sigmas, log_density in hypotheses
    ]
    density = np.exp((logs := logsumexp(logs, axis=0)) - logs.max())
    cumulative = cumulative_trapezoid(density, mus, initial=0)
    return cumulative / cumulative[-1]


def profile(x, mus, low, high=np.inf, rounds=300):
    """A lower bound on the profile log-likelihood at each μ: EM on a grid of σ, from 60 atoms."""
    sigmas = np.geomspace(low, np.clip(np.ptp(x), low, high), 60)
    logs = np.array([log_kernel(x - mu, sigmas) for mu in mus])
    largest = logs.max(axis=1, keepdims=True)
    matrix, weights = np.exp(logs - largest), np.full((len(mus), 1, 60), 1 / 60)
    for _ in range(rounds):
        weights = weights * (matrix @ (1 / (weights @ matrix)).mT).mT / x.size
    return (np.log(weights @ matrix) + largest - LOG_SQRT_2PI).sum(axis=(1, 2))
