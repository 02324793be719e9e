"""What users call today, vectorised over the rows of a table."""

import os

import bottleneck
import numpy as np
import reducers
from astropy.stats import biweight_location, sigma_clip, sigma_clipped_stats
from scipy.stats import norm, t

# reducers reads this at its first call. It gets one thread, like the code that it is compared with.
os.environ["RAYON_NUM_THREADS"] = "1"


def sigma_clipped(a, axis):
    return sigma_clipped_stats(a, axis=axis)[0]


def clipped_stack(frames):
    """The mean after clipping at three robust σ; the plain σ cannot clip one value among nine."""
    return np.nanmean(sigma_clip(frames, axis=0, stdfunc="mad_std", masked=False), axis=0)


def clipped_by_reducers(a, axis, **options):
    """The mean after clipping at 3σ. It reduces the first axis, so it copies for any other."""
    assert reducers.get_num_threads() == 1
    return reducers.sigclip_combine(np.moveaxis(a, axis, 0), combine="mean", **options)


AVERAGES = {
    "median": np.median,
    "reducers": reducers.median,
    "bottleneck": bottleneck.median,
    "reducers_clipped": clipped_by_reducers,
    "biweight": biweight_location,
    "clipped": sigma_clipped,
}


def weighted_mean(x, errors):
    """Each row's estimate, and half its 95% interval."""
    weights = errors**-2.0
    return np.average(x, 1, weights), norm.ppf(0.975) * weights.sum(1) ** -0.5


def _chi_square(x, errors):
    return (((x - weighted_mean(x, errors)[0][:, None]) / errors) ** 2).sum(1)


def scale_factor(x, errors):
    """The weighted mean, with its error enlarged by √(χ²/dof) if that is above 1."""
    mu, half_width = weighted_mean(x, errors)
    return mu, half_width * np.sqrt(np.maximum(_chi_square(x, errors) / (x.shape[1] - 1), 1))


def _tau_squared(x, errors):
    """The moment estimate of DerSimonian and Laird (1986), Controlled Clinical Trials 7, 177."""
    weights = errors**-2.0
    spare = weights.sum(1) - (weights**2).sum(1) / weights.sum(1)
    return np.maximum(_chi_square(x, errors) - (x.shape[1] - 1), 0) / spare


def random_effects(x, errors):
    return weighted_mean(x, np.sqrt(errors**2 + _tau_squared(x, errors)[:, None]))


def predicted(x, errors):
    """The 95% prediction interval of Higgins, Thompson and Spiegelhalter (2009), JRSS A 172."""
    mu, half_width = random_effects(x, errors)
    sigmas = np.sqrt(_tau_squared(x, errors) + (half_width / norm.ppf(0.975)) ** 2)
    return mu + np.outer([-1, 1], t.ppf(0.975, x.shape[1] - 2) * sigmas)


def geometric_median(points):
    centre = np.median(points, 0)
    for _ in range(100):
        centre = np.average(points, 0, 1 / np.linalg.norm(points - centre, axis=1).clip(1e-12))
    return centre
