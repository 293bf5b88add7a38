"""What differs between two stretches that both revert: a slope, the trend or the level."""

import math
from typing import NamedTuple

import numpy as np

from jaxkpss.analysis.levels import Fit, error_of_mean
from jaxkpss.analysis.pace import NORMAL_95, Estimate

CLEAR = 3.0  # standard errors


class Shift(NamedTuple):
    kind: str
    size: float
    error: float = 0.0
    regressor: int = 0  # whose slope it is

    @property
    def t_ratio(self) -> float:
        return abs(self.size) / (self.error + 1e-300)


def _error(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / (2 * NORMAL_95)


def _errors(fit: Fit) -> tuple[float, float]:
    """Of the level at either end, and of the trend."""
    assert fit.gap is not None
    error = error_of_mean(fit.gap)
    return error * (2 if fit.trend else 1), error * math.sqrt(12) / len(fit.gap)


def _fitted(fit: Fit, row: int, regressors: np.ndarray) -> float:
    slopes = [each.point for each in fit.slopes]
    return float(fit.level[row] + regressors[: len(slopes)] @ slopes)


def between(before: Fit, after: Fit, regressors: np.ndarray) -> Shift | None:
    """The clearest difference, if any is clear. `regressors` are their values at the change."""
    level_error, trend_error = np.hypot(_errors(before), _errors(after)).tolist()
    step = _fitted(after, 0, regressors) - _fitted(before, -1, regressors) - before.trend
    slopes = [
        Shift("slope", b.point - a.point, math.hypot(_error(a), _error(b)), k)
        for k, (a, b) in enumerate(zip(before.slopes, after.slopes, strict=False))
    ]
    others = [
        Shift("level", step, level_error),
        Shift("trend", after.trend - before.trend, trend_error),
    ]
    # A new slope moves the level too, so it comes first.
    for shifts in filter(None, (slopes, others)):
        clearest = max(shifts, key=lambda each: each.t_ratio)
        if clearest.t_ratio >= CLEAR:
            return clearest
    return None
