"""Schwarz's criterion, −2 log likelihood + log n a coefficient, of a stretch's errors.

Each is for the values after the first, given that one, so those of adjoining stretches add up. The
`weights` are one over each value's local variance. With regressors, their differences `dx` explain
a part of each innovation. Left out, that part would make a short segment's slope seem to shift.
"""

import math

import numpy as np

from jaxkpss.segment.model import LAGS
from jaxkpss.segment.regression import whiten
from jaxkpss.tsa.lags import lagmat

TINY = 1e-9  # in the weights' units, so that an exact fit stays finite
FREEDOM, MEAN_SIZE = 5, 0.949  # of Student's t, and its E|t|
MOST_PERSISTENT = 0.98  # ρ, so that the long-run variance stays finite


def _first_order(
    errors: np.ndarray, dx: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """An AR(1)'s ρ, and its weighted innovations."""
    rows = np.vstack([dx, errors[:-1], errors[1:]]) * np.sqrt(weights[1:])
    gram = rows[:-1] @ rows.T
    coefficients = np.linalg.solve(gram[:, :-1] + TINY * np.eye(len(gram)), gram[:, -1])
    coefficients[-1] = min(coefficients[-1], MOST_PERSISTENT)
    return float(coefficients[-1]), rows[-1] - coefficients @ rows[:-1]


def long_run_variance(errors: np.ndarray, dx: np.ndarray, weights: np.ndarray) -> float:
    """Of an AR(1): σ² / (1 − ρ)²."""
    rho, innovations = _first_order(errors, dx, weights)
    return float(np.mean(innovations**2) + TINY) / (1 - rho) ** 2


def heavy_tailed(errors: np.ndarray, dx: np.ndarray, weights: np.ndarray) -> float:
    """Of an AR(1) with Student's innovations, to which a burst is no shift. Up to a constant."""
    _, innovations = _first_order(errors, dx, weights)
    scale = abs(innovations).mean() / MEAN_SIZE + TINY
    tails = (FREEDOM + 1) * np.log1p((innovations / scale) ** 2 / FREEDOM).sum()
    return float(2 * len(innovations) * math.log(scale) + tails)


def _of_best_arma(
    values: np.ndarray, fixed: np.ndarray, weights: np.ndarray, mas: np.ndarray
) -> float:
    """Δy on `fixed` rows and on its own lags, with an MA(1) error, at the best order and θ."""
    differences = np.diff(values)
    count = len(differences)
    rows = np.array([*fixed, *lagmat(differences, LAGS).T, differences])
    white = np.array([whiten(rows, ma) for ma in mas]) * np.sqrt(weights[1:])
    gram = white @ white.swapaxes(1, 2)
    last_row = np.linalg.cholesky(gram + TINY * (gram + 1) * np.eye(len(rows)))[:, -1, len(fixed) :]
    squares = np.cumsum(last_row[:, ::-1] ** 2, axis=1)[:, ::-1]  # that each order leaves
    coefficients = len(fixed) + np.arange(LAGS + 1) + (mas != 0)[:, None]
    of_first_error = -np.log1p(-(mas**2))[:, None]
    deviances = count * np.log(squares / count) + of_first_error
    return float(np.min(deviances + coefficients * math.log(count)))


def stationary(errors: np.ndarray, dx: np.ndarray, weights: np.ndarray, mas: np.ndarray) -> float:
    """Of an ARMA(p, 1) with a mean of 0."""
    return _of_best_arma(errors, np.vstack([errors[:-1], dx]), weights, mas)


def unit_root(values: np.ndarray, weights: np.ndarray, mas: np.ndarray) -> float:
    """Of an ARIMA(p, 1, 1) with a drift."""
    drift = np.linspace(values[0], values[-1], len(values))  # the lags then start near their mean
    return _of_best_arma(values - drift, np.ones((1, len(values) - 1)), weights, mas)
