"""Polynomials in time, as the columns of a regression."""

import numpy as np
from jaxtyping import Float


def polynomial(times: int | np.ndarray, degree: int) -> Float[np.ndarray, "times terms"]:
    """Legendre's, which unlike powers of t are nearly orthogonal. The first column is 1.

    `times` is a number of them, or rising whole numbers that skip those that are missing.
    """
    t = times if isinstance(times, np.ndarray) else np.arange(times)
    scaled = np.linspace(-1, 1, t[-1] - t[0] + 1)[t - t[0]]
    return np.polynomial.legendre.legvander(scaled, degree)


def fitted(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The least squares fit of the values on these columns."""
    return np.asarray(columns @ np.linalg.lstsq(columns, values)[0])
