"""A user's series as floating-point arrays, each with the eps of the type that it came in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.core import host, regressor_axes
from jaxkpss.core.arrays import array_namespace, is_traced, x64_if
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Floats


def is_jax(y: Any) -> bool:
    return isinstance(y, jax.Array) or (isinstance(y, list | tuple) and is_traced(y[:1]))


def device_floats(y: Any) -> tuple[Floats, float]:
    """JAX data in float32 or float64."""
    y = jnp.asarray(y)
    if jnp.iscomplexobj(y):
        raise InputError(f"Expected real numbers, not {y.dtype}.")
    if not jnp.issubdtype(y.dtype, jnp.floating):
        y = y.astype(float)
    eps = float(jnp.finfo(y.dtype).eps)
    return y if y.dtype.itemsize >= 4 else y.astype(jnp.float32), eps


def series_floats(y: Any) -> tuple[Floats, float]:
    """JAX data as JAX arrays, and anything else as NumPy's float64."""
    values, eps = device_floats(y) if is_jax(y) else host.floats(y)
    if values.ndim == 0:
        raise InputError("Expected a series of real numbers, not a single one.")
    return values, eps


def with_regressors(
    y: Floats, eps: float, x: Any, time_axis: int, count: int | None
) -> tuple[Float[Array, "... columns"], Float[np.ndarray, " columns"]]:
    """The series with its `count` regressors after it, on a new last axis."""
    x, x_eps = series_floats(regressor_axes.as_list(x))
    xp = array_namespace(y, x)
    with x64_if(y.dtype == x.dtype == np.float64 and xp is jnp and not is_traced(y, x)):
        x = regressor_axes.regressors_last(xp.asarray(x), y.shape, time_axis, count)
        both = xp.concatenate([xp.asarray(y)[..., None], x], axis=-1)
    return both, np.maximum([eps, *[x_eps] * x.shape[-1]], np.finfo(both.dtype).eps)
