"""The level, trend and slopes of one stretch, and its residuals.

`data` has the series in its first column and the regressors in the others. `t` holds the rows'
times, which skip those that are missing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import shifts
from jaxkpss.segment.shifts import Form
from jaxkpss.tsa import cointegration, local_level
from jaxkpss.tsa.autoregression import Estimate
from jaxkpss.tsa.cointegration import Data
from jaxkpss.tsa.half_life import half_life
from jaxkpss.tsa.trend import fitted, polynomial

BATCHES = 20
CLEAR_DRIFT = 3.2  # standard errors; Student's t with 19 degrees of freedom passes that in 0.5%


class Fit(NamedTuple):
    level: np.ndarray  # at each row, without the regressors' part
    trend: float  # its change an observation
    residuals: np.ndarray | None = None
    half_life: Estimate | None = None
    slopes: Sequence[Estimate] = ()


def without_regressors(data: Data, slopes: Sequence[Estimate]) -> np.ndarray:
    """A fit without slopes uses none of them."""
    points = np.array([each.point for each in slopes])
    return np.asarray(data[:, 0] - data[:, 1 : 1 + len(points)] @ points)


def _mean_slope(values: np.ndarray, t: np.ndarray) -> float:
    return float((values[-1] - values[0]) / max(t[-1] - t[0], 1))


def random_walk(values: np.ndarray, t: np.ndarray, may_drift: bool) -> Fit:
    """It is its own level. Its trend is its mean difference, if that is clearly not 0.

    The standard error is by batch means, which allow for any short memory.
    """
    if not may_drift or len(t) <= BATCHES:
        return Fit(values, 0.0)
    ends = np.linspace(0, len(t) - 1, BATCHES + 1).astype(int)
    means = np.diff(values[ends]) / np.diff(t[ends])
    is_clear = abs(means.mean()) > CLEAR_DRIFT * means.std(ddof=1) / math.sqrt(BATCHES)
    return Fit(values, _mean_slope(values, t) if is_clear else 0.0)


def stationary(data: Data, t: np.ndarray, degree: int) -> Fit:
    """Around a polynomial, by least squares once the slopes are off."""
    degree = min(degree, len(t) - 1)
    slopes = cointegration.slopes(data, degree) if data.shape[1] > 1 else []
    values = without_regressors(data, slopes)
    level = fitted(polynomial(t, degree), values)
    halving = half_life(values - level, degree, len(slopes))
    return Fit(level, _mean_slope(level, t), values - level, halving, slopes)


def shifting(y: np.ndarray, t: np.ndarray, form: Form, cuts: Sequence[int]) -> list[Fit]:
    """One for each piece of a stationary series between its shifts. They share their half-life."""
    level, _ = shifts.fitted(y - y[0], *form.columns(y[:, None], t), cuts, np.ones(len(y)))
    residuals = y - y[0] - level
    shared = half_life(residuals, form.degree, len(cuts))
    return [
        Fit(own, _mean_slope(own, times) * (form.degree > 0), left, shared)
        for own, left, times in zip(
            *(np.split(each, cuts) for each in (level + y[0], residuals, t)), strict=True
        )
    ]


def drifting(data: Data, t: np.ndarray, sloping: bool) -> Fit:
    """Around a local level. Any trend is one more regressor."""
    found = local_level.fit(np.column_stack([data, t - t[0]]) if sloping else data)
    slopes = found.slopes[: data.shape[1] - 1]
    level = without_regressors(data, slopes) - found.noise
    trend = found.slopes[-1].point if sloping else 0.0
    return Fit(level, trend, found.noise, found.half_life, slopes)
