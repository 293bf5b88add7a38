"""A series' steps ΔY, as the estimates and the warnings after a signal use them.

`data` is one series, or has its regressors in further columns.
"""

import numpy as np
from jaxtyping import Float

SPAN = 5  # steps summed in the variance ratio

Data = Float[np.ndarray, "observations *columns"]
Steps = Float[np.ndarray, "steps columns"]


def detrended_steps(
    data: Data, degree: int, period: int | None
) -> tuple[Steps, Float[np.ndarray, " columns"]]:
    """The steps less their trend and their season, and the unit that each column is in."""
    series = np.atleast_2d(data.T)
    units = abs(series).max(axis=1)
    units[units == 0] = 1
    steps = np.diff(series / units[:, None]).T
    if degree <= 1 and period is None:  # the usual case, without the cost of a solver
        return steps - degree * steps.mean(axis=0), units

    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(steps)), max(degree - 1, 0))
    drift = np.zeros(1)
    if period is not None:
        season = np.arange(len(steps)) % period
        means = _seasonal_means(steps, season)
        steps = steps - means[season]
        basis = basis[:, 1:] - _seasonal_means(basis, season)[season, 1:]
        if degree == 0:  # a drift is no part of the season
            drift = means.mean(axis=0)
    return steps - basis @ np.linalg.lstsq(basis, steps)[0] + drift, units


def _seasonal_means(columns: Steps, season: np.ndarray) -> Float[np.ndarray, "period columns"]:
    return np.transpose([np.bincount(season, each) / np.bincount(season) for each in columns.T])


def orthogonalise(steps: Steps) -> tuple[Steps, Float[np.ndarray, "columns columns"]]:
    """The regressors' steps and then the series', each less its fit on a drift and those before.

    Each has a mean square of 1, or is 0. They are the steps times R⁻¹, for the triangle R that
    comes with them, and whose diagonal holds their sizes.
    """
    series_last = np.roll(steps, -1, axis=1)
    q, r = np.linalg.qr(series_last - series_last.mean(axis=0))
    signs = np.sign(np.diag(r))
    root = np.sqrt(len(steps))
    return q * signs * root, r * signs[:, None] / root


def standardised_steps(data: Data, degree: int, period: int | None) -> Float[np.ndarray, " steps"]:
    """The steps less their drift, trend, season and regressors, with a mean square of 1."""
    steps, _ = detrended_steps(data, degree, period)
    return orthogonalise(steps)[0][:, -1]


def lagged(steps: np.ndarray, count: int) -> list[np.ndarray]:
    """At each lag from 1 to `count`, with zeros before the first."""
    padded = np.concatenate([np.zeros(count), steps])
    return [padded[count - lag : len(padded) - lag] for lag in range(1, count + 1)]


def variance_ratio(steps: Float[np.ndarray, "*paths steps"]) -> float:
    """The variance of a sum of steps, over what it would be if they were uncorrelated."""
    walk = np.cumsum(steps, axis=-1)
    return float(np.mean((walk[..., SPAN:] - walk[..., :-SPAN]) ** 2) / SPAN / np.mean(steps**2))
