"""Differentiable stand-ins for the chart's hard decisions, for experiments with gradients.

They work on the log of the statistic, so a temperature is a relative width: 0.1 blurs a decision
over about 10% of the limit. Each tends to the hard quantity as its temperature goes to 0.
"""

import jax
import jax.numpy as jnp

from jaxkpss.core import checks
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.types import Array, Scalar

_NEVER = 80.0  # the log that stands for an undefined value


def _log(values: Array) -> jax.Array:
    values = jnp.asarray(values)
    known = ~jnp.isnan(values)
    return jnp.where(known, jnp.log(jnp.maximum(jnp.where(known, values, 1), 1e-35)), _NEVER)


def _checked(temperature: Scalar) -> Scalar:
    return temperature if is_traced(temperature) else checks.real("temperature", temperature, 0)


def soft_minimum(u: Array, temperature: Scalar = 0.01) -> jax.Array:
    """A differentiable minimum over the last axis: exp(−τ log Σ exp(−log U_t / τ)).

    Args:
        u: positive scores from the start on, as `u[..., chart.start - 1 :]`. NaN never signals.
        temperature: the relative width of the blur; at 0 the result would be the hard one.

    Returns:
        One value a series, at most its minimum.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> round(float(jk.soft_minimum([0.4, 0.1, 0.3])), 4)
        0.1
    """
    temperature = _checked(temperature)
    return jnp.exp(-temperature * jax.nn.logsumexp(-_log(u) / temperature, axis=-1))


def soft_signal(minimum: Array, limit: Array, temperature: Scalar = 0.1) -> jax.Array:
    """Whether minimum ≤ limit, as a differentiable number. Its mean over paths is the power.

    Args:
        minimum, limit: positive numbers or arrays.
        temperature: the relative width of the blur; at 0 the result would be the hard one.

    Returns:
        A number from 0 to 1 for each minimum.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> float(jk.soft_signal(0.25, 0.25))
        0.5
    """
    return jax.nn.sigmoid((jnp.log(limit) - _log(minimum)) / _checked(temperature))


def soft_run_length(u: Array, limit: Array, temperature: Scalar = 0.1) -> jax.Array:
    """A differentiable time of the signal.

    Args:
        u: positive scores from the start on, as `u[..., chart.start - 1 :]`. NaN never signals.
        limit: a positive number.
        temperature: the relative width of the blur; at 0 the result would be the hard one.

    Returns:
        The position of the first value ≤ limit on the last axis, from 1; its length + 1 if there is
        none. Add `chart.start - 1` to get a time.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> round(float(jk.soft_run_length([9.0, 9.0, 0.1, 9.0], 1.0)), 3)
        3.0
    """
    logs = _log(u)
    lowest = jax.lax.cummin(logs, axis=logs.ndim - 1)
    return 1 + jax.nn.sigmoid((lowest - jnp.log(limit)) / _checked(temperature)).sum(axis=-1)


def smooth_limit(minima: Array, alpha: float = 0.05) -> jax.Array:
    """The α-quantile of null minima (paths,), with a derivative that is not one path's noise.

    The limit moves with a parameter θ as dc/dθ = E[∂M/∂θ | M = c]. That expectation is taken by a
    local linear fit over the paths near the quantile: about half as many as lie beyond it, on each
    side. Only first derivatives are meaningful.

    Args:
        minima: the positive minima of null paths.
        alpha: the false-alarm probability.

    Returns:
        The limit.

    Raises:
        InputError: if alpha is not between 0 and 1.

    Example:
        >>> round(float(jk.smooth_limit([float(k) for k in range(1, 102)], 0.5)))
        51
    """
    return jnp.exp(smooth_quantile(_log(minima).ravel(), checks.real("alpha", alpha, 0, 1)))


def smooth_quantile(values: Array, alpha: float) -> Array:
    """The same for any real values that spread over about 1."""
    frozen, reach = jax.lax.stop_gradient(values), min(alpha, 1 - alpha) / 2
    levels = jnp.array([alpha - reach, alpha, alpha + reach], frozen.dtype)
    low, middle, high = jnp.quantile(frozen, levels)
    distance = (frozen - middle) / jnp.maximum((high - low) / 2, 1e-6)
    near = jnp.exp(-jnp.minimum(distance**2, 80))
    weights = near * ((near * distance**2).sum() + 1e-6 - distance * (near * distance).sum())
    return middle + (weights * (values - frozen)).sum() / weights.sum()
