"""How the size of the noise follows its drivers: the predictors, and the fitted level.

A law makes ln s a line, or a line with one bend, in a driver or in its logarithm. The laws are
averaged by their penalised likelihoods, and so again on what is left, until none stands out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.linear.spreads import COLUMNS, DISPERSION, LOGLIK, fit_laws
from hetmean_kernels.samples.standard import WILD

from . import tuning

# A driver's features are its squashed value and its logarithm, each followed by its size.
_FEATURES = 4
# Each law has one or two of them; −1 is a feature of zeros.
_LAWS = np.array([[0, -1], [0, 1], [2, -1], [2, 3]])


class Law(NamedTuple):
    marks: Floats
    slopes: Floats  # of ln s, in each driver's features

    def part(self, j: int, driver: Floats) -> Floats:
        """What driver j adds to ln s."""
        features = np.empty((1, _FEATURES, driver.size))
        _write_features(driver[None], self.marks[:, j : j + 1], features)
        out: Floats = self.slopes[j] @ features[0]
        return out


def learn(
    drivers: Floats, continuous: NDArray[np.bool_], sizes: Floats, counts: Floats
) -> Law | None:
    """The law of some residuals, each of which `counts` as so much of one; or None."""
    n, marks = sizes.size, _marks(drivers[:, :: sizes.size // tuning.GLANCE + 1])
    features = np.zeros((_FEATURES * len(drivers) + 1, n))
    _write_features(drivers, marks, features[:-1].reshape(-1, _FEATURES, n))
    pairs, total = _pairs(tuple(continuous.tolist())), float(counts.sum())
    fewer = (drivers != marks[0]) @ counts
    each = np.where(
        continuous,
        0.5 * math.log1p(total) + tuning.SMALL_CHARGE * len(drivers) / total,
        0.5 * np.log1p(tuning.DUMMY_SHARE * fewer),
    )
    slope_charges = np.repeat(each, _FEATURES)
    wide = drivers.max(axis=1) > tuning.GEOMETRIC_SPAN * marks[2, :, 0]
    geometric = continuous & wide & (drivers.min(axis=1) >= 0)
    slope_charges[2::_FEATURES][geometric] = 0.0
    charges = np.append(slope_charges, 0.0)[pairs].sum(axis=1)
    charges[1:] += math.log(len(drivers))

    slopes, fits, squares = np.zeros(len(features)), np.zeros((len(pairs), COLUMNS)), sizes**2
    for _ in range(tuning.MOST_STAGES):
        fits[0, 0] = 0.5 * math.log(np.partition(squares, n // 2)[n // 2])
        fit_laws(features, pairs, squares, counts, np.empty((4, 3)), fits)
        # Very unequal noise seems to follow one thing or another by chance, so it says less.
        dispersion = max(fits[fits[:, LOGLIK].argmax(), DISPERSION], tuning.LEAST_DISPERSION)
        merits = fits[:, LOGLIK] / dispersion - charges
        chances = np.exp(merits - merits.max())
        chances /= chances.sum()
        if not chances[0] < tuning.NOTHING_LEFT:
            break
        np.add.at(slopes, pairs, chances[:, None] * fits[:, 1:3])
        squares = (sizes * np.exp(-(slopes @ features).clip(-100, 100))) ** 2
    return Law(marks, slopes[:-1].reshape(-1, _FEATURES)) if slopes.any() else None


def features_of(driver: Floats) -> Floats:
    features = np.empty((1, _FEATURES, driver.size))
    _write_features(driver[None], _marks(driver[None]), features)
    return np.asarray(features[0])


@lru_cache(maxsize=8)
def _pairs(continuous: tuple[bool, ...]) -> Integers:
    """The features of each law, from the one that follows nothing. A dummy has only its line."""
    pairs = np.where(_LAWS < 0, -1, _LAWS + _FEATURES * np.arange(len(continuous))[:, None, None])
    return np.concatenate([[[-1, -1]], pairs[:, 0], pairs[list(continuous), 1:].reshape(-1, 2)])


def _marks(x: Floats) -> Floats:
    """Each driver's median and reach; and of its sizes that are not 0, a low one and the median."""
    n, sizes, marks = x.shape[1], np.sort(np.abs(x)), np.empty((4, len(x)))
    marks[0] = np.sort(x)[:, n // 2]
    marks[1] = tuning.LINEAR_REACH * np.sort(np.abs(x - marks[0, :, None]))[:, 3 * n // 4]
    zeros = (sizes[:, :-1] == 0).sum(axis=1)
    places = zeros + np.multiply.outer([tuning.LOWEST_DRIVER, 0.5], n - zeros).astype(np.int64)
    marks[2:] = sizes[np.arange(len(x)), places]
    marks[1:][marks[1:] == 0] = 1.0
    return marks[..., None]


def _write_features(x: Floats, marks: Floats, out: Floats) -> None:
    centre, reach, low, middle = marks
    z = ((x - centre) / reach).clip(-WILD, WILD)
    out[:, 0] = z / np.sqrt(1 + z * z)
    out[:, 2] = np.log(np.maximum(np.abs(x), low) / middle)
    np.abs(out[:, ::2], out=out[:, 1::2])
