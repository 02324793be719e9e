"""The weight that the learned model earns against the plain fit, and the average of the two.

The model's log odds are

    GAIN·ln(the plain fit's length of interval / the model's) − CROWDING·d²/(n − d)² − ln B,

where B is the Bayes factor for its being wrong. If it is right, the signs of its residuals are fair
coins, whatever x and |r| are, and it aims where the plain fit does. B averages three alternatives:
the signs follow a bend in x; they follow |r|, as under skew; and the two fits aim apart.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from . import tuning
from .plane import as_it_is
from .standard import Standard
from .start import Start
from .uncertainty import Estimate

_NO_GAIN, _FEW_ROWS = (
    "learning the noise gains nothing",
    "there are too few rows to learn the noise",
)
_BEND, _SKEW = "the mean bends", "the residuals are skewed"
_APART = "the learned weights would shift it"
# The variances of a covariance matrix are resolved to this share of their sum.
_ROUNDING = 1e-14
# The 95% interval of Student's t is longer by about exp(this/its degrees of freedom).
_T_EXCESS = 1.5


def weighed(rows: Standard, start: Start, plain: Estimate, model: Estimate) -> tuple[Estimate, str]:
    """The average; and if it is in effect the plain fit, a few words that say so, and why."""
    (d, n), gap = start.problem.basis.shape, model.coef - plain.coef
    plain_covariance, model_covariance = (_invertible(e, rows.resolution) for e in (plain, model))
    saving = 0.5 * np.log(abs(np.linalg.solve(model_covariance, plain_covariance).trace()) / d)
    saving += _T_EXCESS * (1 / plain.freedoms - 1 / model.freedoms).sum() / d

    bends, skew = _sign_tests(rows, start, model)
    factors = {
        _BEND: _log_bayes_factor(bends.max(initial=0), 1, n) - math.log(bends.size or 1),
        _SKEW: _log_bayes_factor(skew, 3, n),
        _APART: _log_bayes_factor(float(gap @ np.linalg.solve(plain_covariance, gap)), d, n),
    }
    misfit = np.logaddexp.reduce(list(factors.values())) - math.log(len(factors))
    costs = {
        _NO_GAIN: -min(tuning.GAIN * saving, tuning.MOST_GAIN),
        _FEW_ROWS: tuning.CROWDING * (d / (n - d)) ** 2,
        max(factors, key=factors.__getitem__): misfit,
    }
    # A line stands in for the logistic curve, so that either fit can have all the weight.
    weight = min(max(0.5 - sum(costs.values()) / (2 * tuning.DECISIVE), 0.0), 1.0)
    found = _average(plain, model, weight)
    if weight > tuning.SLIGHT_WEIGHT:
        return found, ""
    if (reason := max(costs, key=costs.__getitem__)) not in (_NO_GAIN, _SKEW):
        # The model's account of each row belongs to another plane, or is the fit's own making.
        found = found._replace(precisions=plain.precisions, scales=plain.scales)
    return found, f"{plain.name}, as {reason}"


def _average(plain: Estimate, model: Estimate, weight: float) -> Estimate:
    """The mean and covariance of the mixture of the two, with the model's account of each row."""
    if weight == 1:
        return model
    if not weight > 0:
        return plain._replace(precisions=model.precisions, scales=model.scales)
    rest, gap = 1 - weight, model.coef - plain.coef
    within = rest * plain.covariance + weight * model.covariance
    return model._replace(
        coef=plain.coef + weight * gap,
        covariance=within + weight * rest * gap * gap[:, None],
        freedoms=1 / (rest / plain.freedoms + weight / model.freedoms),
    )


def _invertible(estimate: Estimate, resolution: float) -> Floats:
    """Its covariance, with no variance below what the arithmetic can resolve."""
    out = estimate.covariance.copy()
    out.flat[:: len(out) + 1] += resolution**2 + _ROUNDING * out.trace()
    return out


def _sign_tests(rows: Standard, start: Start, model: Estimate) -> tuple[Floats, float]:
    """χ² of the signs: on |x|, for each predictor and the level; on a parabola in rank |r|."""
    d, n = start.problem.basis.shape
    seen = np.arange(0, n, n // max(tuning.SIGN_ROWS, tuning.SEARCH_ROWS_EACH * d) + 1)
    problem, places = start.problem.rows(seen), np.flatnonzero(start.kept)[seen]
    sizes = np.maximum(problem.sizes(residuals := problem.residuals(model.coef)), rows.resolution)
    signs = residuals / sizes

    columns = rows.problem.rows(places).basis
    bends = columns[rows.continuous]
    if d > 2 and bends.size:
        level = (start.back @ model.coef) @ columns
        bends = np.concatenate([bends, [level - level.sum() / level.size]])
    features = np.ones((3 + len(bends), seen.size))
    features[1, np.argsort(sizes / model.scales[places])] = np.arange(seen.size) / seen.size - 0.5
    features[2], features[3:] = features[1] ** 2, np.abs(bends)
    features[3:] -= features[3:].sum(axis=1, keepdims=True) / seen.size
    if problem.shares.size:
        features *= np.minimum(problem.shares, 1)

    # The fit has made Σ |ψ|·sign·x zero, so that part of each feature says nothing.
    psi = model.precisions[seen] * sizes
    fitted = as_it_is(problem.basis * problem.shared(psi / psi.max()), signs)
    fixed = fitted.root(ones := np.ones(seen.size)) @ fitted.basis
    features -= (features @ fixed.T) @ fixed
    sums = features @ signs
    skew = as_it_is(features[:3], signs).step(ones, signs) @ sums[:3]
    return sums[3:] ** 2 / ((features[3:] ** 2).sum(axis=1) + _ROUNDING), float(skew)


def _log_bayes_factor(chi_squared: float, count: int, n: int) -> float:
    """For `count` effects against none, under Zellner's g-prior."""
    g = min(n, tuning.SIGN_ROWS) / tuning.PRIOR_ROWS
    return 0.5 * (chi_squared * g / (1 + g) - count * math.log1p(g))
