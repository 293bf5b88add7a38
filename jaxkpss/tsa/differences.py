"""Δy without its trend, its season and its regressors.

`data` is one series, or has its regressors in further columns.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.seasons.patterns import seasonal_means
from jaxkpss.tsa.trend import fitted, polynomial

SPAN = 5  # differences that are summed in the variance ratio

Data = Float[np.ndarray, "observations *columns"]
Differences = Float[np.ndarray, "differences columns"]


def detrended(
    data: Data, degree: int, period: int | None
) -> tuple[Differences, Float[np.ndarray, " columns"]]:
    """By least squares, and in a unit for each column, which comes with them."""
    columns = data.reshape(len(data), -1)
    units = abs(columns).max(axis=0)
    units[units == 0] = 1
    columns = columns / units
    if period is not None:
        columns = columns - seasonal_means(columns, period, degree)
    differences = np.diff(columns, axis=0)
    drift = polynomial(len(differences), degree)[:, :-1]
    return differences - fitted(drift, differences), units


def orthogonalised(
    differences: Differences,
) -> tuple[Differences, Float[np.ndarray, "columns columns"]]:
    """The regressors' and then the series', each less its fit on a drift and on those before.

    Each has a mean square of 1, or is 0. They are the differences times R⁻¹, for the triangle R
    that comes with them, and whose diagonal holds their sizes.
    """
    series_last = np.roll(differences, -1, axis=1)
    q, r = np.linalg.qr(series_last - series_last.mean(axis=0))
    signs = np.sign(np.diag(r))
    root = np.sqrt(len(differences))
    return q * signs * root, r * signs[:, None] / root


def standardised(data: Data, degree: int, period: int | None) -> Float[np.ndarray, " differences"]:
    """The series' own, without its drift, trend, season and regressors. Their mean square is 1."""
    return orthogonalised(detrended(data, degree, period)[0])[0][:, -1]


def variance_ratio(differences: Float[np.ndarray, "*paths differences"]) -> float:
    """The variance of their sum over `SPAN` times, over what it is if they are uncorrelated."""
    walk = np.cumsum(differences, axis=-1)
    sums = walk[..., SPAN:] - walk[..., :-SPAN]
    return float(np.mean(sums**2) / SPAN / np.mean(differences**2))


def error_of_log_ratio(count: int) -> float:
    """Lo and MacKinlay's standard error, for so many differences of a random walk."""
    return math.sqrt(2 * (2 * SPAN - 1) * (SPAN - 1) / (3 * SPAN * count))
