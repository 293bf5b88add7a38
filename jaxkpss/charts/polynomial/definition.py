"""The chart as it is defined: a fresh least-squares fit at every time, in O(T²) a path."""

import functools
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.chart import AnyChart, Chart, WindowChart, delay
from jaxkpss.core.arrays import Array, cast
from jaxkpss.engine import machine as engine
from jaxkpss.engine.seasonal import Seasonal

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


def _growing(y: Array, chart: Chart) -> tuple[Array, Array]:
    j = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    residuals = residual_process(y, chart.degree)
    if chart.residuals == "fixed":
        residuals = jnp.broadcast_to(jnp.diagonal(residuals), residuals.shape)

    def parts(t: Array, e: Array) -> tuple[Array, Array]:
        counted = (j >= chart.sum_from) & (j <= t)
        weights = kernels.resolve(chart.kernel)(jnp.minimum(j - t, 0) / chart.bandwidth)
        numerator = jnp.sum(counted * jnp.cumsum(e) ** 2 * weights.astype(y.dtype)) / t**2
        terms = jnp.maximum(counted.sum(), 1).astype(y.dtype)
        return numerator / terms, jnp.sum(counted * e**2) / terms

    numerator, mean_square = jax.vmap(parts)(j, residuals)
    return numerator[None], mean_square[None]


def _sliding(y: Array, chart: WindowChart) -> tuple[Array, Array]:
    def parts(w: int) -> Array:
        whitener = cast(whiteners(w, chart.degree)[-1], y.dtype)
        t = np.arange(len(y))
        stretches = y[np.maximum(t[:, None] + np.arange(1 - w, 1)[None], 0)]
        e = jax.vmap(residuals_at, (0, None, None))(stretches, w, whitener) * (t >= w - 1)[:, None]
        return jnp.stack([(jnp.cumsum(e, axis=1) ** 2).mean(axis=1) / w**2, (e**2).mean(axis=1)])

    numerator, mean_square = jnp.stack([parts(w) for w in chart.windows], axis=1)
    return numerator, mean_square


@jax.jit
def ratios(chart: AnyChart, increments: Array, rounding: Array) -> Array:
    """The same arrays in and out as `engine.ratios`."""
    steps, paths = increments.shape
    if seasonal := Seasonal.of(chart):
        increments = seasonal.adjust(increments)
    form: Any = _sliding if isinstance(chart, WindowChart) else _growing
    y = jnp.cumsum(increments[min(delay(chart), steps - 1) :], axis=0).T
    together = max(1, 2**23 // steps**2)  # paths vmapped at a time, which bounds the memory
    parts = jax.lax.map(lambda path: form(path, chart), y, batch_size=min(together, paths))
    numerator, mean_square = (
        jnp.pad(part.transpose(2, 1, 0), ((steps - y.shape[1], 0), (0, 0), (0, 0)))
        for part in parts
    )
    floor = engine.noise_floor(jax.lax.cummax(rounding))
    return engine.ratio(numerator, mean_square, floor[:, None])
