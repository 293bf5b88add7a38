"""Critical values as polynomials in 1/T, and p-values from them (MacKinnon 1996, 2010)."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

# Evenly in their normal quantiles, in which a cdf is nearly straight, with the usual ones added.
_LOWER = (0.0002, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4)
LEVELS = (*_LOWER, 0.5, *(round(1 - level, 4) for level in _LOWER[::-1]))


def powers(sizes: Any, order: int) -> Float[np.ndarray, "*sizes terms"]:
    """1, 1/T, …, 1/T^order."""
    return np.asarray((1 / np.asarray(sizes, float))[..., None] ** np.arange(order + 1))


class Fit(NamedTuple):
    """Of one level's critical values."""

    coefficients: Float[np.ndarray, " terms"]
    covariance: Float[np.ndarray, "terms terms"]
    chi_square: float  # of the lack of fit
    p_value: float


def fit(sizes: np.ndarray, points: np.ndarray, errors: np.ndarray, order: int) -> Fit:
    """By weighted least squares. The sizes have their own paths, so their errors are independent.

    If the polynomial is right, the weighted squares that it leaves follow a χ² law.
    """
    from scipy.special import chdtrc

    units = float(sizes.min()) ** np.arange(order + 1)
    solver = np.linalg.pinv(powers(sizes, order) * units / errors[:, None]) * units[:, None]
    coefficients = solver @ (points / errors)
    squares = float(np.sum(((points - powers(sizes, order) @ coefficients) / errors) ** 2))
    return Fit(coefficients, solver @ solver.T, squares, chdtrc(len(sizes) - order - 1, squares))


def _through(x: np.ndarray, y: np.ndarray, at: Any) -> np.ndarray:
    """A monotone cubic through the points, which goes on straight as over the last three."""
    from scipy.interpolate import PchipInterpolator

    below = (y[2] - y[0]) / (x[2] - x[0]) * np.minimum(at - x[0], 0)
    above = (y[-1] - y[-3]) / (x[-1] - x[-3]) * np.maximum(at - x[-1], 0)
    return np.asarray(PchipInterpolator(x, y)(np.clip(at, x[0], x[-1])) + below + above)


class Quantiles(NamedTuple):
    """The critical values at one T, for rising levels. Those of a ratio are taken in logs."""

    levels: np.ndarray
    points: np.ndarray
    sign: int = 1  # 1 if low values reject, and −1 if high ones do
    logarithmic: bool = False

    @property
    def _rising(self) -> np.ndarray:
        """The curves of two neighbouring levels may cross, by their Monte Carlo errors."""
        return np.sort(self._scaled(self.points))

    def _scaled(self, values: Any) -> np.ndarray:
        values = np.asarray(values, float)
        return self.sign * (np.log(np.maximum(values, 1e-300)) if self.logarithmic else values)

    def critical_value(self, alpha: float) -> float:
        from scipy.special import ndtri

        value = self.sign * float(_through(ndtri(self.levels), self._rising, ndtri(alpha)))
        return float(np.exp(value)) if self.logarithmic else value

    def p_value(self, statistic: Any) -> np.ndarray:
        from scipy.special import ndtr, ndtri

        return np.asarray(ndtr(_through(self._rising, ndtri(self.levels), self._scaled(statistic))))
