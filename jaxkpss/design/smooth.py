"""Differentiable stand-ins for the chart's hard decisions, for experiments with gradients.

Where they can, they work in logs, so a temperature is a relative width: 0.1 blurs a decision over
about 10% of the limit. Otherwise they work on the scores themselves, and it is a width in their
units. That choice never depends on the other series of a batch. Each tends to the hard quantity as
its temperature goes to 0.
"""

import jax
import jax.numpy as jnp

from jaxkpss.core import checks, placement
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.types import Array, Scalar

_NEVER = 80.0  # the log that stands for an undefined value
_NEVER_SIGNED = 1e15  # and the score
FEWEST_BEYOND = 2  # paths on each side of a quantile


def _on_scale(values: Array, in_logs: Array) -> jax.Array:
    values = jnp.asarray(values) * 1.0
    known = ~jnp.isnan(values)
    logs = jnp.log(jnp.maximum(jnp.where(known & in_logs, values, 1), 1e-35))
    never = jnp.where(in_logs, _NEVER, _NEVER_SIGNED).astype(logs.dtype)
    return jnp.where(known, jnp.where(in_logs, logs, values), never)


def _off_scale(values: Array, in_logs: Array) -> jax.Array:
    return jnp.where(in_logs, jnp.exp(jnp.where(in_logs, values, 0)), values)


def _shortfall(scores: Array, limit: Array) -> jax.Array:
    """How far below the limit they are: in logs if that is positive, where 0 or less is far."""
    scores, limit = jnp.broadcast_arrays(jnp.asarray(scores), jnp.asarray(limit))
    return _on_scale(limit, limit > 0) - _on_scale(scores, limit > 0)


def _checked(temperature: Scalar) -> Scalar:
    return temperature if is_traced(temperature) else checks.real("temperature", temperature, 0)


def soft_minimum(u: Array, temperature: Scalar = 0.01) -> jax.Array:
    """A differentiable minimum over the last axis: exp(−τ log Σ exp(−log U_t / τ)).

    Args:
        u: the scores from the start on, as `u[..., chart.start - 1 :]`. NaN never signals.
        temperature: the width of the blur: relative, or in a series' units if it has a negative
            score.

    Returns:
        One value a series, at most its minimum.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> round(float(jk.soft_minimum([0.4, 0.1, 0.3])), 4)
        0.1
    """
    temperature, in_logs = _checked(temperature), ~jnp.any(jnp.asarray(u) < 0, axis=-1)
    scores = _on_scale(u, in_logs[..., None])
    return _off_scale(-temperature * jax.nn.logsumexp(-scores / temperature, axis=-1), in_logs)


def soft_signal(minimum: Array, limit: Array, temperature: Scalar = 0.1) -> jax.Array:
    """Whether minimum ≤ limit, as a differentiable number. Its mean over paths is the power.

    Args:
        minimum, limit: numbers or arrays.
        temperature: the width of the blur: relative to a positive limit, and else in its units.

    Returns:
        A number from 0 to 1 for each minimum.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> float(jk.soft_signal(0.25, 0.25))
        0.5
    """
    return jax.nn.sigmoid(_shortfall(minimum, limit) / _checked(temperature))


def soft_run_length(u: Array, limit: Array, temperature: Scalar = 0.1) -> jax.Array:
    """A differentiable time of the signal.

    Args:
        u: the scores from the start on, as `u[..., chart.start - 1 :]`. NaN never signals.
        limit: a number.
        temperature: the width of the blur: relative to a positive limit, and else in its units.

    Returns:
        The position of the first value ≤ limit on the last axis, from 1; its length + 1 if there is
        none. Add `chart.start - 1` to get a time.

    Raises:
        InputError: if the temperature is not positive.

    Example:
        >>> round(float(jk.soft_run_length([9.0, 9.0, 0.1, 9.0], 1.0)), 3)
        3.0
    """
    shortfalls = _shortfall(u, limit)
    so_far = jax.lax.cummax(shortfalls, axis=shortfalls.ndim - 1)
    return 1 + jax.nn.sigmoid(-so_far / _checked(temperature)).sum(axis=-1)


def smooth_limit(minima: Array, alpha: float = 0.05) -> jax.Array:
    """The α-quantile of null minima (paths,), with a derivative that is not one path's noise.

    The limit moves with a parameter θ as dc/dθ = E[∂M/∂θ | M = c]. That expectation is taken by a
    local linear fit over the paths near the quantile: about half as many as lie beyond it, on each
    side. Only first derivatives are meaningful.

    Args:
        minima: the minima of null paths.
        alpha: the false-alarm probability.

    Returns:
        The limit.

    Raises:
        InputError: if alpha is not between 0 and 1, or the paths are too few for it.

    Example:
        >>> round(float(jk.smooth_limit([float(k) for k in range(1, 102)], 0.5)))
        51
    """
    if (mesh := placement.explicit_mesh(minima)) is not None:
        return placement.with_auto_sharding(mesh, lambda m: smooth_limit(m, alpha), jax.P(), minima)
    alpha, in_logs = checks.real("alpha", alpha, 0, 1), ~jnp.any(jnp.asarray(minima) < 0)
    values = _on_scale(minima, in_logs).ravel()
    if len(values) * (tail := min(alpha, 1 - alpha)) < FEWEST_BEYOND:
        raise checks.InputError(
            f"{len(values):,} paths cannot resolve alpha={alpha:g}. Simulate {20 / tail:,.0f}, so "
            "that 20 lie beyond the limit."
        )
    return _off_scale(smooth_quantile(values, alpha), in_logs)


def smooth_quantile(values: Array, alpha: float) -> Array:
    """The same on the scale of the values."""
    frozen, reach = jax.lax.stop_gradient(values), min(alpha, 1 - alpha) / 2
    levels = jnp.array([alpha - reach, alpha, alpha + reach], frozen.dtype)
    low, middle, high = jnp.quantile(frozen, levels)
    distance = (frozen - middle) / jnp.maximum((high - low) / 2, 1e-6 * abs(middle) + 1e-30)
    distance = jnp.clip(distance, -9, 9)
    near = jnp.exp(-(distance**2))
    weights = near * ((near * distance**2).sum() + 1e-6 - distance * (near * distance).sum())
    return middle + (weights * (values - frozen)).sum() / weights.sum()
