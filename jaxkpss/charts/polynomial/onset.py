"""After a signal: when did the errors become stationary?

Each candidate splits the data in two. Before it, the steps follow a short autoregression. From it
on, the levels do, around a trend of their own. The estimate maximises the Gaussian likelihood of
both parts, each with its own variance.
"""

import numpy as np

from jaxkpss.charts.polynomial.steps import standardised_steps
from jaxkpss.core.arrays import ceil_div

LAGS = 2
CANDIDATES = 2000  # beyond this many observations, every k-th is tried


def _running_deviance(columns: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """n log(RSS / n) of the last column on the others, over the first n rows, for n in `counts`."""
    grams = np.cumsum([part.T @ part for part in np.split(columns, counts)[:-1]], axis=0)
    size = np.sqrt(np.einsum("nii->ni", grams)) + 1e-150
    correlations = grams / size[:, :, None] / size[:, None, :] + 1e-12 * np.eye(columns.shape[1])
    rss = (np.linalg.cholesky(correlations)[:, -1, -1] * size[:, -1]) ** 2
    fitted = columns.shape[1] - 1
    # Counting the degrees of freedom keeps a short part from winning by its perfect fit.
    return counts * np.log(np.maximum(rss, 1e-12) / (counts - fitted)) + fitted


def estimate(values: np.ndarray, degree: int, period: int | None) -> int:
    """The first stationary time, from 1, given the observations up to the signal."""
    shortest = 2 * (degree + LAGS + 3)
    if len(values) < 2 * shortest + LAGS + 2 + 2 * (period or 0):
        return 1
    steps = standardised_steps(values, degree, period)
    level = np.cumsum(steps)[LAGS - 1 : -1]
    lagged = np.lib.stride_tricks.sliding_window_view(steps, LAGS + 1)  # the newest is last
    count = len(lagged)
    powers = np.vander(np.arange(count) / count, degree + 1, increasing=True)
    as_walk = np.column_stack([powers[:, :degree], lagged])
    as_stationary = np.column_stack([powers, (level - level[-1])[::-1], lagged[::-1]])
    splits = np.arange(shortest, count - shortest + 1, ceil_div(count, CANDIDATES))
    after = _running_deviance(as_stationary, np.append(count - splits[::-1], count))
    deviance = _running_deviance(as_walk, splits) + after[-2::-1]
    if after[-1] <= deviance.min() + 2 * np.log(count):  # a split must pay for its parameters
        return 1
    return int(splits[np.argmin(deviance)]) + LAGS + 1
