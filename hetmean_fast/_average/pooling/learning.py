"""Learning the shape of the noise, and the spread of its scale, from many samples at once.

This is EM with each sample's mean integrated out; maximising over the means would shrink the noise.
"""

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from ..batch import Batch
from ..error_bars import bar_prior, barred
from ..error_bars.model import (
    SCALES,
    SHAPE_SIGMAS,
    Model,
    build,
    even,
    lognormal,
    quantile,
    shape_kernel,
)

# Before any data: mostly near normal, with some weight on every σ. It counts for so many values.
_FIRST_SHAPE = (
    0.7 * lognormal(SHAPE_SIGMAS, 1, 0.3)
    + 0.29 * lognormal(SHAPE_SIGMAS, 1, 2.5)
    + 0.01 * even(SHAPE_SIGMAS, 2, np.inf)
)
_SHAPE_VALUES = 6.0
# The first guess at the scales counts for so many samples, and any scale at all has this mass.
_SCALE_SAMPLES, _ANY_SCALE = 3.0, 1e-3
# EM is slow to move weight between shape and scale, so its steps are raised to this power.
_ROUNDS, _FEW_ROUNDS, _SHAPE_STEPS, _OVERSHOOT = 24, 5, 6, 1.8
# EM ends early when a round moves less weight than this.
_SETTLED = 0.025
# Only two precise values in one sample can show that there are any, so chance supports a few
# percent of them. Each round takes this many from each sample, of those so far below the median.
_TOLL, _FAR_BELOW = 0.02, 3.0
# With fewer samples than this, more rounds would only fit their accidents.
_FEW_SAMPLES = 20


def model_of(shape: Floats, masses: Floats, size: float) -> Model:
    """The model with one learned shape, for samples of about this `size`."""
    ratios = bar_prior.RATIOS[: len(masses)]
    return build(shape[None], np.zeros(len(masses), np.int64), ratios, masses, 0.1 / size)


def learn(batch: Batch, radii: Floats, reported: bool) -> tuple[Floats, Floats]:
    """The weights of the shape, and the masses of the scales (for each ratio, if `reported`).

    `radii` are rough scales of the samples, in units of their median bars.
    """
    samples, size = barred.prepared(barred.in_parts(batch)[0]), float(np.median(batch.lengths()))
    places = np.searchsorted(SCALES, radii).clip(max=SCALES.size - 1)
    first = np.convolve(np.bincount(places, minlength=SCALES.size), np.hanning(11), "same")[None]
    first = first / first.sum() + _ANY_SCALE / SCALES.size
    if reported:
        first = 0.8 * bar_prior.scale_masses() + 0.2 * first / bar_prior.RATIOS.size
    shape, masses = _FIRST_SHAPE, first
    for _ in range(_ROUNDS if batch.count >= _FEW_SAMPLES else _FEW_ROUNDS):
        expected = barred.run(samples, model_of(shape, masses, size), 0.5, expect=True).expected
        before = np.append(shape, masses)
        shape = _overshot(shape, _better_shape(shape, expected.counts.astype(np.float64)))
        shape = _pruned(shape, _TOLL / size)
        masses = _overshot(masses, expected.masses + _SCALE_SAMPLES * first)
        masses += _ANY_SCALE / masses.size
        if np.abs(np.append(shape, masses) - before).sum() < _SETTLED:
            break
    return shape, masses


def _better_shape(shape: Floats, counts: Floats) -> Floats:
    """A few EM steps on the expected number of distances in each row, at each scale."""
    filled = counts > 1e-6 * counts.max()
    kernel, counts = shape_kernel()[filled], counts[filled]
    for _ in range(_SHAPE_STEPS):
        loads = counts / (np.einsum("ik,k->i", kernel, shape) + 1e-300)
        shape = shape * np.einsum("ik,i->k", kernel, loads) + _SHAPE_VALUES * _FIRST_SHAPE
        shape /= shape.sum()
    return shape


def _pruned(shape: Floats, toll: float) -> Floats:
    """The shape with so much less weight on the σ far below its median."""
    inner = quantile(SHAPE_SIGMAS, shape, 0.5) / _FAR_BELOW > SHAPE_SIGMAS
    pruned = np.where(inner, shape * max(1 - toll / (shape[inner].sum() + 1e-300), 0.5), shape)
    out: Floats = pruned / pruned.sum()
    return out


def _overshot(old: Floats, new: Floats) -> Floats:
    new = new / new.sum()
    further = new * np.clip(new / old, 0.5, 2) ** (_OVERSHOOT - 1)
    out: Floats = further / further.sum()
    return out
