"""The chart's statistic, as Steland's §2.2 and §3.3 define it.

At each time t a polynomial trend of degree p is fitted again to Y_1, …, Y_t. With e_j(t) its
residuals, and S_i(t) = e_1(t) + … + e_i(t) their partial sums,

            t⁻² Σ_{i=g..t} K((i − t)/h) S_i(t)²
    U_t  =  ───────────────────────────────────
                   Σ_{j=g..t} e_j(t)²

Under a unit root the partial sums are large. Stationary errors keep them small, so the chart
signals at the first t with U_t ≤ c.

This is `statistic(method="definition")`. It costs O(T²), and the faster forms are held to it.
"""

import jax
import jax.numpy as jnp

from jaxkpss.charts.kpss.kernels import Kernel
from jaxkpss.charts.polynomial import refit
from jaxkpss.charts.polynomial.refit import Path
from jaxkpss.core.types import Array, Scalar


def _is_summed(e: Path, t: Scalar, g: int) -> Array:
    j = jnp.arange(1, len(e) + 1, dtype=e.dtype)
    return (g <= j) & (j <= t)


def numerator(e: Path, t: Scalar, kernel: Kernel, h: Scalar, g: int) -> Array:
    """t⁻² Σ_{i=g..t} K((i − t)/h) S_i²."""
    i = jnp.arange(1, len(e) + 1, dtype=e.dtype)
    partial_sums = jnp.cumsum(e)
    weights = kernel(jnp.minimum(i - t, 0) / h).astype(e.dtype)
    return jnp.sum(_is_summed(e, t, g) * partial_sums**2 * weights) / t**2


def denominator(e: Path, t: Scalar, g: int) -> Array:
    """Σ_{j=g..t} e_j²."""
    return jnp.sum(_is_summed(e, t, g) * e**2)


def parts(y: Path, degree: int, kernel: Kernel, h: Scalar, g: int, updated: bool) -> refit.Parts:
    """The numerator and the denominator of U_t at every t, each over its number of terms.

    Without updating, each residual stays as it was first seen: e_j(j) stands for e_j(t).
    """
    residuals = refit.residual_process(y, degree)
    if not updated:
        residuals = jnp.broadcast_to(jnp.diagonal(residuals), residuals.shape)

    def at(t: Scalar, e: Path) -> tuple[Array, Array]:
        terms = jnp.maximum(t - g + 1, 1)
        return numerator(e, t, kernel, h, g) / terms, denominator(e, t, g) / terms

    numerators, denominators = jax.vmap(at)(jnp.arange(1, len(y) + 1, dtype=y.dtype), residuals)
    return numerators[None], denominators[None]
