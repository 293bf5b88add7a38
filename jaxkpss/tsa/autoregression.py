"""Autoregressions: least squares with a choice of order, and what their coefficients imply."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array, Floats

NORMAL_95 = 1.645  # the 95% point of the normal law
STABLE = 0.995  # the largest root of a model that is simulated


class Estimate(NamedTuple):
    """With its 90% interval, which may be endless."""

    point: float
    low: float
    high: float

    @classmethod
    def of(cls, point: float, standard_error: float) -> "Estimate":
        reach = NORMAL_95 * standard_error
        return cls(float(point), float(point - reach), float(point + reach))

    @property
    def standard_error(self) -> float:
        return (self.high - self.low) / (2 * NORMAL_95)


def longest_lag(observations: int) -> float:
    """Schwert's rule for the most lags that are worth trying, before rounding."""
    return 12 * (observations / 100) ** 0.25


def best_order(squares: Float[Array, "*batch orders"], rows: int, penalty: float) -> Array:
    """The place of the model with the least information criterion, n log RSS + penalty · place.

    `squares` holds each model's residual sum of squares RSS on the same rows. For each further
    coefficient, Akaike's penalty is 2 and Schwarz's is log n.
    """
    xp = array_namespace(squares)
    places = np.broadcast_to(np.arange(squares.shape[-1], dtype=squares.dtype), squares.shape)
    return xp.argmin(rows * xp.log(squares) + penalty * places, axis=-1)


class Regression(NamedTuple):
    columns: Float[np.ndarray, "rows size"]  # those that were kept
    inverse: Float[np.ndarray, "size size"]  # R⁻¹, where R'R = X'X
    coefficients: Float[np.ndarray, " size"]
    residuals: Float[np.ndarray, " rows"]

    def influence(self) -> Float[np.ndarray, "size rows"]:
        """(X'X)⁻¹ x_t e_t. Its length over t is White's standard error, with a small-sample factor.

        That allows for a variance that changes.
        """
        rows, size = self.columns.shape
        scores = self.columns.T * (self.residuals * rows / (rows - size))
        return np.asarray(self.inverse @ self.inverse.T @ scores)


def with_lags(fixed: Sequence[Floats], lags: Floats, target: Floats, group: int = 1) -> Regression:
    """Least squares on the `fixed` columns, and on as many of `lags` as Schwarz's criterion takes.

    An order adds a `group` of those, one for each series.
    """
    both = np.column_stack([*fixed, lags, target])
    triangle, rows = np.asarray(np.linalg.qr(both, mode="r")), len(target)
    fewest = both.shape[1] - 1 - lags.shape[1]
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1] + 1e-300  # that so many columns leave
    size = fewest + group * int(best_order(squares[fewest::group], rows, group * math.log(rows)))
    inverse = np.linalg.pinv(triangle[:size, :size])
    coefficients = inverse @ triangle[:size, -1]
    columns = both[:, :size]
    return Regression(columns, inverse, coefficients, both[:, -1] - columns @ coefficients)


def largest_root(ar: Sequence[float]) -> float:
    """The rate at which an autoregression forgets; below 1 if it is stationary."""
    return float(np.abs(np.roots([1, *(-np.asarray(ar))])).max(initial=0))


def stabilised(ar: np.ndarray) -> np.ndarray:
    """With its roots drawn in, if they are too large. The differences of a bubble have such."""
    return ar * (STABLE / max(largest_root(list(ar)), STABLE)) ** np.arange(1, len(ar) + 1)


def first_autocorrelation(residuals: np.ndarray) -> np.ndarray:
    """Of each column, as 1 − d / 2 for the Durbin-Watson statistic d."""
    squares = np.mean(residuals**2, axis=0) + 1e-300
    return np.asarray(1 - np.mean(np.diff(residuals, axis=0) ** 2, axis=0) / squares / 2)


def standard_error_of_mean(values: np.ndarray) -> float:
    """As if they were AR(1), whose long-run variance is (1 + ρ) / (1 − ρ) times its variance."""
    if len(values) < 3:
        return 0.0
    rho = float(np.clip(first_autocorrelation(values - values.mean()), 0, 0.99))
    return math.sqrt(values.var() * (1 + rho) / (1 - rho) / len(values))
