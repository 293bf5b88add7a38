"""What differs between two stretches that are both stationary: a slope, the trend or the level."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxkpss.segment.fits import Fit, without_regressors
from jaxkpss.tsa.autoregression import standard_error_of_mean
from jaxkpss.tsa.cointegration import Data
from jaxkpss.tsa.dating import best_split

CLEAR = 4.0  # standard errors, which allows for the search for a date


class Shift(NamedTuple):
    kind: str
    size: float
    error: float = 0.0
    regressor: int = 0  # whose slope it is

    @property
    def t_ratio(self) -> float:
        return abs(self.size) / (self.error + 1e-300)


def _clearest(shifts: Iterable[Shift]) -> Shift | None:
    clear = [each for each in shifts if each.t_ratio >= CLEAR]
    return max(clear, key=lambda each: each.t_ratio, default=None)


def _at_the_change(fit: Fit, row: int, regressors: Data, there: np.ndarray) -> tuple[float, float]:
    """The fitted value at this end, where the regressors are `there`, and its standard error."""
    assert fit.residuals is not None
    count = len(fit.slopes)
    value = fit.level[row] + there[:count] @ [each.point for each in fit.slopes]
    of_slopes = (there - regressors.mean(axis=0))[:count] * [b.standard_error for b in fit.slopes]
    of_level = standard_error_of_mean(fit.residuals) * (2 if fit.trend else 1)  # a line's end
    return float(value), math.hypot(of_level, *of_slopes)


def _error_of_trend(fit: Fit) -> float:
    assert fit.residuals is not None
    return standard_error_of_mean(fit.residuals) * math.sqrt(12) / len(fit.residuals)


def of_slope(before: Fit, after: Fit) -> Shift | None:
    return _clearest(
        Shift("slope", b.point - a.point, math.hypot(a.standard_error, b.standard_error), k)
        for k, (a, b) in enumerate(zip(before.slopes, after.slopes, strict=False))
    )


def between(before: Fit, after: Fit, regressors: Data) -> Shift | None:
    """The clearest difference, if any is clear. A new slope moves the level too, so it comes first.

    `regressors` are their values on both stretches.
    """
    earlier, later = np.split(regressors, [len(before.level)])
    old, old_error = _at_the_change(before, -1, earlier, later[0])
    new, new_error = _at_the_change(after, 0, later, later[0])
    level = Shift("level", new - old - before.trend, math.hypot(old_error, new_error))
    error = math.hypot(_error_of_trend(before), _error_of_trend(after))
    trend = Shift("trend", after.trend - before.trend, error)
    return of_slope(before, after) or _clearest([level, trend])


def best_date(before: Fit, after: Fit, data: Data, earliest: int, latest: int) -> int:
    """By least squares, with each fit carried on past the change. `data` are of both stretches."""
    now = len(before.level)
    rows = np.arange(earliest, latest)

    def squares(fit: Fit, level: np.ndarray) -> np.ndarray:
        return (without_regressors(data[rows], fit.slopes) - level) ** 2

    if_later = squares(before, before.level[-1] + before.trend * (rows - now + 1))
    if_earlier = squares(after, after.level[0] + after.trend * (rows - now))
    return earliest + best_split(if_later, if_earlier)
