"""Breitung's (2002) variance ratio on the last w observations, with a fresh fit at every time.

With e_j the residuals of a polynomial fit to a window, and S_i = e_1 + … + e_i,

    ratio = w⁻² Σ S_i² / Σ e_j².
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.polynomial import refit
from jaxkpss.core.arrays import cast


def _parts_of_window(y: refit.Path, w: int, degree: int) -> tuple[refit.Path, refit.Path]:
    t = np.arange(len(y))
    windows = y[np.maximum(t[:, None] + np.arange(1 - w, 1)[None], 0)]
    inverse_root = cast(refit.inverse_roots(w, degree)[-1], y.dtype)
    residuals = jax.vmap(refit.residuals_at, (0, None, None))(windows, w, inverse_root)
    residuals = residuals * (t >= w - 1)[:, None]
    partial_sums = jnp.cumsum(residuals, axis=1)
    return (partial_sums**2).mean(axis=1) / w**2, (residuals**2).mean(axis=1)


def parts(y: refit.Path, windows: tuple[int, ...], degree: int) -> refit.Parts:
    """Each window's numerator and denominator, both over w. They are 0 until it is full."""
    numerators, denominators = zip(*(_parts_of_window(y, w, degree) for w in windows), strict=True)
    return jnp.stack(numerators), jnp.stack(denominators)
