"""How a stretch reverts: how fast, and to what relation with its regressors.

Both come from regressions of the steps on the levels, with lags chosen by Schwarz's criterion and
White's standard errors, which allow for a variance that changes. Each estimate comes with its 90%
interval, which may be endless.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxkpss.charts.polynomial.steps import lagged

LAGS = 4
NORMAL_95 = 1.645


class Estimate(NamedTuple):
    point: float
    low: float
    high: float


def _fitted(
    columns: np.ndarray, target: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best fit on one of so many first columns, and each row's share of its error."""
    (basis, factor), n = np.linalg.qr(columns), len(target)
    loads = basis.T @ target
    squares = np.maximum(target @ target - np.cumsum(loads**2)[sizes - 1], 1e-300)
    size = int(sizes[np.argmin(n * np.log(squares) + math.log(n) * sizes)])
    inverse = np.linalg.pinv(factor[:size, :size])
    residuals = target - basis[:, :size] @ loads[:size]
    return inverse @ loads[:size], inverse @ basis[:, :size].T * (residuals * n / (n - size))


def _trend(length: int, degree: int) -> np.ndarray:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)


def _unbiased(pull: float, lags: np.ndarray, terms: float, n: int) -> float:
    """Least squares overstates the pull, by Kendall's bias and one more for each further term."""
    return float(pull - (terms + 1 + (terms + 3) * (1 - pull)) * (1 - lags.sum()) / n)


def _halving(pull: float, lags: np.ndarray) -> float:
    """Of Δε_t = −pull · ε_{t−1} + Σ lags_j Δε_{t−j} + e_t."""
    if pull <= 0:
        return math.inf
    if not len(lags):
        return math.log(0.5) / math.log1p(-pull) if pull < 1 else 0.0
    roots = np.roots(np.convolve([1, -1], [1, *-lags]) + pull * np.eye(1, len(lags) + 2, 1)[0])
    radius = float(abs(roots).max())
    if radius >= 1:
        return math.inf
    roots = roots + 1e-9 * np.arange(len(roots))  # apart, for the partial fractions
    loads = roots ** len(lags) / (roots[:, None] - roots + np.eye(len(roots))).prod(axis=1)
    reach = math.log(0.5 / abs(loads).sum()) / math.log(max(radius, 0.01)) + 2
    t = np.unique(np.linspace(0, reach, 200).astype(int))
    response = (roots.astype(complex) ** t[:, None] @ loads).real
    k = int(np.flatnonzero(response >= 0.5)[-1])
    above, below = response[k], max(response[k + 1], 1e-300)
    return float(t[k] + (t[k + 1] - t[k]) * math.log(0.5 / above) / math.log(below / above))


def half_life(steps: np.ndarray, degree: int, fitted: int = 0) -> Estimate:
    """The time after which a gap stays below half its first size, once `fitted` slopes are off.

    It comes from the impulse response. For ε_t = ρ ε_{t−1} + e_t it is log ½ / log ρ.
    """
    most = min(LAGS, len(steps) // 20)
    n, fewest = len(steps) - most, degree + 2
    if n < degree + fitted + 6:
        return Estimate(math.inf, 0.0, math.inf)
    columns = [steps - np.cumsum(steps), _trend(len(steps), degree), *lagged(steps, most)]
    fit, shares = _fitted(
        np.column_stack(columns)[most:], steps[most:], fewest + np.arange(most + 1)
    )
    error, lags = float(np.linalg.norm(shares[0])), fit[fewest:]
    pull = _unbiased(fit[0], lags, degree + fitted, n)
    pulls = (max(pull, fit[0] / 2), pull + NORMAL_95 * error, pull - NORMAL_95 * error)
    point, *ends = (_halving(float(each), lags) for each in pulls)
    return Estimate(point, min(point, *ends), max(point, *ends))


def _error_correction(moves: np.ndarray, degree: int) -> list[Estimate]:
    """β in Δy_t = −k (y − β'x)_{t−1} + γ'Δx_t + lags + a trend, from steps (n, 1 + regressors).

    Δx_{t+1} is in it too, for regressors that also move to close the gap.
    """
    (length, width), levels = moves.shape, np.cumsum(moves, axis=0) - moves
    most, trend = min(LAGS, length // (10 * width)), _trend(length, degree)
    fewest, rows = 3 * width - 1 + degree, slice(most, -1)
    n = length - most - 1
    if n >= fewest + 6:
        lags = np.transpose([lagged(each, most) for each in moves.T]).reshape(length, -1)
        columns = [levels, trend, moves[:, 1:], np.roll(moves[:, 1:], -1, axis=0), lags]
        sizes = fewest + width * np.arange(most + 1)
        fit, shares = _fitted(np.column_stack(columns)[rows], moves[rows, 0], sizes)
        pull = _unbiased(-fit[0], fit[fewest::width], degree + width - 1, n)
        if fit[0] < 0 < pull:
            points = fit[1:width] / -fit[0]
            errors = np.linalg.norm(shares[1:width] + points[:, None] * shares[0], axis=1)
            pairs = zip(points.tolist(), (NORMAL_95 * errors / pull).tolist(), strict=True)
            return [Estimate(point, point - reach, point + reach) for point, reach in pairs]
    points = np.linalg.lstsq(np.column_stack([levels[:, 1:], trend]), levels[:, 0])[0][: width - 1]
    return [Estimate(point, -math.inf, math.inf) for point in points.tolist()]


def _relative_width(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / (abs(estimate.point) + 1e-300)


def slopes(moves: np.ndarray, degree: int) -> list[Estimate]:
    """The long-run slopes, from steps (n, 1 + regressors).

    Either of a pair may be the one that closes the gap, so the order that says more is taken.
    """
    found = _error_correction(moves, degree)
    if len(found) == 1:
        [other] = _error_correction(moves[:, ::-1], degree)
        if _relative_width(other) < min(_relative_width(found[0]), 2):
            return [Estimate(1 / other.point, 1 / other.high, 1 / other.low)]
    return found
