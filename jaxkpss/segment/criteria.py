"""Schwarz's criterion, −2 log likelihood + log n a coefficient, of a stretch's errors.

Each is for the values after the first, given that one, so those of adjoining stretches add up. The
`weights` are one over each value's local variance. With regressors, their differences `dx` explain
a part of each innovation. Left out, that part would make a short segment's slope seem to shift.
"""

import math

import numpy as np

from jaxkpss.segment.likelihood import integrate_out
from jaxkpss.segment.model import LAGS
from jaxkpss.segment.regression import whiten
from jaxkpss.tsa.lags import lagmat

TINY = 1e-9  # in the weights' units, so that an exact fit stays finite
MOST_PERSISTENT = 0.98  # ρ, so that the long-run variance stays finite


def first_order(errors: np.ndarray, dx: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Of an AR(1), which is quick; and its long-run variance, σ² / (1 − ρ)²."""
    rows = np.vstack([dx, errors[:-1], errors[1:]])
    gram = (rows * weights[1:]) @ rows.T
    while len(gram) > 2:
        gram, _ = integrate_out(gram, TINY)
    (before, cross), (_, now) = gram.tolist()
    rho, count = min(cross / (before + TINY), MOST_PERSISTENT), len(errors) - 1
    variance = max(now - 2 * rho * cross + rho**2 * before, 0) / count + TINY
    return count * math.log(variance), variance / (1 - rho) ** 2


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
