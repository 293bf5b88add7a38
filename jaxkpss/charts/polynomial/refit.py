"""Residuals as they are defined: a fresh least-squares fit at every time, in O(T²) a path.

With v(x) = (1, x, …, x^p)', the normal equations are scaled as in the paper's §3.1, so that their
matrix H_t = t⁻¹ Σ v(i/t) v(i/t)' tends to the Hilbert matrix.
"""

import functools
from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Reading, WholeSeries
from jaxkpss.charts.polynomial.ratio import as_reading, variance_ratio
from jaxkpss.core.arrays import cast
from jaxkpss.core.types import Array, Scalar

MAX_LENGTH = 20_000
CELLS = 2**23  # of the residuals that are held at once

Path = Float[Array, " steps"]
Parts = tuple[Float[Array, "channels steps"], Float[Array, "channels steps"]]


def gram_matrices(length: int, degree: int) -> Float[np.ndarray, "length order order"]:
    """H_t for t = 1..length."""
    t = np.arange(1.0, length + 1)[:, None]
    powers = np.arange(2 * degree + 1)
    moments = np.cumsum(t**powers, axis=0) / t ** (powers + 1)
    return moments[:, powers[: degree + 1, None] + powers[: degree + 1]]


def inverse_roots(length: int, degree: int) -> Float[np.ndarray, "length order order"]:
    """L_t⁻¹ for t = 1..length, where L_t L_t' = H_t; 0 while t ≤ p + 1.

    Then H_t⁻¹ = L_t⁻ᵀ L_t⁻¹, and each factor has only the root of H_t's condition number.
    """
    order, matrices = degree + 1, gram_matrices(length, degree)
    roots = np.zeros_like(matrices)
    roots[order:] = np.linalg.inv(np.linalg.cholesky(matrices[order:]))
    return roots


def residuals_at(y: Path, t: Scalar, inverse_root: Float[Array, "order order"]) -> Path:
    """e_j(t) = Y_j − v(j/t)' H_t⁻¹ t⁻¹ Σ v(i/t) Y_i; 0 for j > t, and while t ≤ p + 1."""
    chex.assert_rank([y, inverse_root], [1, 2])
    order = len(inverse_root)
    dot = functools.partial(jnp.dot, precision="highest")
    j = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    seen = (j <= t) & (t > order)
    v = jnp.stack([jnp.where(seen, j / t, 0) ** a * seen for a in range(order)])
    basis = dot(inverse_root, v)
    residuals = jnp.where(seen, y, 0)
    for _ in range(2):  # the second pass takes out what rounding left of a steep trend
        residuals = residuals - dot(dot(basis, residuals) / t, basis)
    return residuals


def residual_process(y: Path, degree: int) -> Float[Array, "steps steps"]:
    """The sequentially updated residuals of the paper's §3.2: [t − 1, j − 1] is e_j(t)."""
    t = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    roots = cast(inverse_roots(len(y), degree), y.dtype)
    return jax.vmap(residuals_at, (None, 0, 0))(y, t, roots)


def readings(parts_of: Callable[[Path], Parts], series: WholeSeries) -> Reading:
    """The ratios of prepared series, from each path's numerators and mean squares."""
    assert series.unit is not None and series.floor is not None
    steps, paths = series.value.shape
    to_last_unit = series.unit[-1:] / series.unit
    y = jnp.cumsum(series.value * to_last_unit, axis=0).T
    floor = series.floor * to_last_unit * to_last_unit
    together = min(max(1, CELLS // steps**2), paths)
    numerator, mean_square = jax.lax.map(parts_of, y, batch_size=together)
    return as_reading(variance_ratio(numerator.T, mean_square.T, floor[:, None]))
