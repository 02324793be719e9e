"""Section 5.2 of Han, Shetty and Shkrob in vectorised NumPy and SciPy: the baseline for speed.

It is written as a careful user would write it. Each matrix is built once for as long as it stays
valid, with `np.exp` in place of the slower `scipy.stats.norm.pdf`.
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

GRID_POINTS, FIRST_ATOMS, MAX_ITER = 5000, 5, 20
TOL, LIGHTEST, TINY = 1e-6, 1e-6, 1e-300


def normal(squares, sigmas):
    """The normal density at squared residuals, but for its constant factor."""
    return np.exp(squares * (-0.5 / sigmas**2)) / sigmas


def mean_log(densities):
    return np.log(densities + TINY).mean(axis=-1)


def solve_weights(rows, guess):
    return minimize(
        lambda w: -mean_log(w.clip(0) @ rows),
        guess,
        jac=lambda w: -rows @ (1 / (w.clip(0) @ rows + TINY)) / rows.shape[1],
        method="SLSQP",
        bounds=[(0, 1)] * guess.size,
        constraints=LinearConstraint(np.ones(guess.size), 1, 1),
        tol=1e-12,
    ).x


def frank_wolfe(squares, atoms, weights):
    ends = np.sqrt([squares[squares > 0].min(), squares.max()])
    if atoms is None:
        atoms, weights = np.linspace(*ends, FIRST_ATOMS), np.ones(FIRST_ATOMS) / FIRST_ATOMS
    grid = np.linspace(*ends, GRID_POINTS)
    table, values = normal(squares, grid[:, None]), [-np.inf]
    while len(values) <= MAX_ITER:
        mixture = weights @ normal(squares, atoms[:, None])
        values.append(mean_log(mixture))
        if values[-1] < values[-2] + TOL:
            break
        atoms = np.r_[atoms, grid[(table @ (1 / (mixture + TINY))).argmax()]]
        weights = solve_weights(normal(squares, atoms[:, None]), np.r_[weights, 0])
        atoms, weights = atoms[(kept := weights > LIGHTEST)], weights[kept]
    return atoms, weights


def recipe(x):
    """The estimate of the mean."""
    mus = np.linspace(x.min(), x.max(), GRID_POINTS)
    all_squares = (x - mus[:, None]) ** 2
    mu, atoms, weights, values = np.median(x), None, None, [-np.inf]
    while len(values) <= MAX_ITER:
        atoms, weights = frank_wolfe((x - mu) ** 2, atoms, weights)
        parts = (w * normal(all_squares, atom) for atom, w in zip(atoms, weights, strict=True))
        scores = mean_log(sum(parts))
        mu = mus[scores.argmax()]
        values.append(scores.max())
        if values[-1] < values[-2] + TOL:
            break
    return mu
