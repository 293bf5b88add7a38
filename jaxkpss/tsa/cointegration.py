"""The long-run slopes β of a series on regressors, from the error correction model

    Δy_t = −k (y − β'x)_{t−1} + trend + γ'Δx_t + δ'Δx_{t+1} + lags of Δy and Δx + e_t.

The lead Δx_{t+1} allows for regressors that also move to correct the error.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.autoregression import Estimate, with_lags
from jaxkpss.tsa.half_life import MOST_LAGS, unbiased_rate
from jaxkpss.tsa.lags import lagmat
from jaxkpss.tsa.trend import polynomial

ROWS_A_LAG = 10  # for each series
SPARE_ROWS = 6  # beyond the coefficients, without which the slopes get no interval

Data = Float[np.ndarray, "observations series"]  # the series, and then its regressors


def _error_correction(data: Data, degree: int) -> list[Estimate]:
    """With standard errors by the delta method. Without any correction, by the levels alone."""
    differences, levels = np.diff(data, axis=0), data[:-1] - data[0]
    length, width = differences.shape
    most, trend = min(MOST_LAGS, length // (ROWS_A_LAG * width)), polynomial(length, degree)
    fixed, rows = 3 * width - 1 + degree, slice(most, -1)
    count = length - most - 1
    if count >= fixed + SPARE_ROWS:
        lags = lagmat(differences.T, most).transpose(1, 2, 0).reshape(length, -1)
        columns = [levels[rows], trend[rows], differences[rows, 1:], differences[most + 1 :, 1:]]
        fit = with_lags(columns, lags[rows], differences[rows, 0], group=width)
        estimate, own_lags = -fit.coefficients[0], fit.coefficients[fixed::width]
        rate = unbiased_rate(estimate, own_lags, degree + width - 1, count)
        if min(estimate, rate) > 0:
            points, influence = fit.coefficients[1:width] / estimate, fit.influence()
            errors = np.linalg.norm(influence[1:width] + points[:, None] * influence[0], axis=1)
            return list(map(Estimate.of, points, errors / rate))
    points = np.linalg.lstsq(np.column_stack([levels[:, 1:], trend]), levels[:, 0])[0]
    return [Estimate.of(point, math.inf) for point in points[: width - 1]]


def _relative_width(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / (abs(estimate.point) + 1e-300)


def slopes(data: Data, degree: int) -> list[Estimate]:
    """Either of a pair may be the one that corrects the error, so the sharper order is taken."""
    found = _error_correction(data, degree)
    if len(found) == 1:
        [other] = _error_correction(data[:, ::-1], degree)
        excludes_zero = _relative_width(other) < 2
        if excludes_zero and _relative_width(other) < _relative_width(found[0]):
            return [Estimate(1 / other.point, 1 / other.high, 1 / other.low)]
    return found
