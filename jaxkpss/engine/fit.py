"""`fit`: the trend's coefficients at each time, from the paper's scaled normal equations (§3.1)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.polynomial import refit
from jaxkpss.core import checks, host, placement
from jaxkpss.core.arrays import array_namespace, cast, x64_if
from jaxkpss.core.types import Array
from jaxkpss.engine.user_data import is_jax, series_floats


class TrendFit(NamedTuple):
    """The least-squares polynomial through Y_1, …, Y_t, at each t.

    With X_t the matrix of the powers 1, j, …, j^p, it solves H_t W_t⁻¹ β = t⁻¹ W_t X_t' Y.

    Attributes:
        coefficients: β̂_t, as (…, T, p + 1); NaN while t ≤ p.
        gram: H_t = t⁻¹ W_t X_t' X_t W_t, as (T, p + 1, p + 1). It tends to the Hilbert matrix.
        weights: the diagonal of W_t, which is 1, 1/t, …, t^-p, as (T, p + 1).

    Example:
        >>> jk.fit([1, 3, 5, 7]).weights[-1].tolist()
        [1.0, 0.25]
    """

    coefficients: Float[Array, "... times order"]
    gram: Float[Array, "times order order"]
    weights: Float[Array, "times order"]


def _coefficients(y: Array, gram: np.ndarray, weights: np.ndarray) -> Array:
    xp, (length, order) = array_namespace(y), weights.shape
    t = np.arange(1.0, length + 1)[:, None]
    inverses = np.zeros_like(gram)
    inverses[order - 1 :] = np.linalg.inv(gram[order - 1 :])

    # The sums are of (j/T)^a Y_j, which stay in range. The level is left out, and added at the end.
    powers = (t / length) ** np.arange(order)
    solver = weights[:, :, None] * inverses / (t * powers)[:, None, :]
    solver, powers, first = cast((solver[None], powers[None], np.eye(1, order)[None]), y.dtype)
    sums = xp.cumsum(powers * (y - y[:, :1])[:, :, None], axis=1)
    found = (solver * sums[:, :, None, :]).sum(axis=-1) + y[:, :1, None] * first
    return xp.where(t[None] >= order, found, np.nan)


def fit(y: Any, degree: int = 1) -> TrendFit:
    """Fit the polynomial trend again at every time, in O(T).

    JAX input keeps its dtype, and works under `jit`, `vmap` and `grad`. The normal equations lose
    digits as the degree grows, about three at degree 2 and seven at degree 5.

    Args:
        y: one series or an array of them, with time on the last axis.
        degree: p, from 0 to 5.

    Returns:
        The coefficients of 1, t, …, t^p, and the scaled equations that they solve.

    Raises:
        InputError: for host data that are not finite numbers.

    Example:
        >>> jk.fit([1, 3, 5, 7]).coefficients[-1].round(9).tolist()
        [-1.0, 2.0]
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    values, _ = series_floats(y)
    length = checks.whole("The length of y", values.shape[-1], 1)
    rows = values.reshape(-1, length)
    for row in () if is_jax(y) else np.asarray(rows):
        host.check_finite(row)
    gram = refit.gram_matrices(length, degree)
    weights = np.arange(1.0, length + 1)[:, None] ** -np.arange(degree + 1.0)
    with x64_if(rows.dtype == np.float64), placement.standard_promotion():
        found = _coefficients(rows, gram, weights).reshape(*values.shape, degree + 1)
        if is_jax(y):
            return TrendFit(found, jnp.asarray(gram, rows.dtype), jnp.asarray(weights, rows.dtype))
    return TrendFit(found, gram, weights)
