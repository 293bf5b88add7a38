"""Bridging the rows that are missing. `t` holds the rows that were observed.

An interpolated stretch is smooth, and every test takes that for evidence. So for inference the
observed rows are closed up instead: a random walk that is closed up is still one.
"""

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.trend import polynomial

Data = Float[np.ndarray, "observations series"]


def interpolated(data: Data, t: np.ndarray) -> Data:
    """Linearly, between the rows t."""
    if len(t) == len(data):
        return data
    return np.column_stack([np.interp(np.arange(len(data)), t, each[t]) for each in data.T])


def robust_trend(data: Data, t: np.ndarray, degree: int) -> Data:
    """At all rows from the first of t on.

    Least squares gives its curvature. Its slope is the median of those over a tenth of the series,
    as in the estimator of Theil and Sen, which a level shift hardly moves.
    """
    span = np.arange(t[-1] - t[0] + 1)
    centred = data[t] - data[t[0]]
    trend = polynomial(span, degree) @ np.linalg.lstsq(polynomial(t, degree), centred)[0]
    residuals, lag = centred - trend[t - t[0]], max(len(t) // 10, 1)
    slopes = (residuals[lag:] - residuals[:-lag]) / (t[lag:] - t[:-lag])[:, None]
    return np.asarray(trend + span[:, None] * np.median(slopes, axis=0))


def closed_up(data: Data, t: np.ndarray, degree: int) -> Data:
    """The rows t, moved so that each column's trend of this degree runs on without a jump."""
    if degree == 0 or t[-1] - t[0] < len(t):
        return data[t]
    trend = robust_trend(data, t, degree)
    return np.asarray(data[t] - trend[t - t[0]] + trend[: len(t)])
