"""Residuals as they are defined: a fresh least-squares fit at every time, in O(T²) a path."""

import functools
from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Reading
from jaxkpss.charts.polynomial.ratio import ratio
from jaxkpss.core.arrays import Array, cast

MAX_LENGTH = 20_000


def whiteners(length: int, degree: int) -> np.ndarray:
    """L_t^-1 for t = 1..length, where L_t L_t' = H_t = t^-1 W_t X_t' X_t W_t; 0 while t ≤ p + 1.

    Then H_t^-1 = L_t^-T L_t^-1, and each factor has only the root of H_t's condition number.
    """
    t = np.arange(1.0, length + 1)[:, None]
    orders = np.arange(2 * degree + 1)
    moments = np.cumsum(t**orders, axis=0) / t ** (orders + 1)
    result = moments[:, orders[: degree + 1, None] + orders[: degree + 1]]
    result[: degree + 1] = 0
    result[degree + 1 :] = np.linalg.inv(np.linalg.cholesky(result[degree + 1 :]))
    return result


def residuals_at(y: Array, t: Array, whitener: Array) -> Array:
    """e_j(t) = Y_j − v(j/t)' H_t^-1 t^-1 Σ v(i/t) Y_i for one path; 0 for j > t or t ≤ p + 1."""
    chex.assert_rank([y, whitener], [1, 2])
    dot = functools.partial(jnp.dot, precision="highest")
    j = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    seen = (j <= t) & (t > len(whitener))
    powers = jnp.stack([jnp.where(seen, j / t, 0) ** a * seen for a in range(len(whitener))])
    basis = dot(whitener, powers)
    residuals = jnp.where(seen, y, 0)
    for _ in range(2):  # the second pass takes out what rounding left of a steep trend
        residuals = residuals - dot(dot(basis, residuals) / t, basis)
    return residuals


def residual_process(y: Array, degree: int) -> Array:
    """The two-parameter process of one path: [t − 1, j − 1] is e_j(t)."""
    t = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    return jax.vmap(residuals_at, (None, 0, 0))(y, t, cast(whiteners(len(y), degree), y.dtype))


def readings(
    parts: Callable[[Array], tuple[Array, Array]], delay: int, increments: Array, floor: Array
) -> Reading:
    """The ratios (steps, channels, paths), from each path's numerators and mean squares."""
    steps, paths = increments.shape
    y = jnp.cumsum(increments[min(delay, steps - 1) :], axis=0).T
    together = max(1, 2**23 // steps**2)  # paths vmapped at a time, which bounds the memory
    numerator, mean_square = (
        jnp.pad(part.transpose(2, 1, 0), ((steps - y.shape[1], 0), (0, 0), (0, 0)))
        for part in jax.lax.map(parts, y, batch_size=min(together, paths))
    )
    return jax.vmap(ratio)(numerator, mean_square, floor)
