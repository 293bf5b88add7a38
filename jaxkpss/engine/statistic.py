"""`statistic` and `residuals`: the checks, scaling and conversions around the numerical core."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss.chart import AnyChart, WindowChart, check_chart, check_length
from jaxkpss.charts.polynomial import definition
from jaxkpss.core import checks, host
from jaxkpss.core.arrays import Array, bucket, double_if, namespace, outside_traces, traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import cores, in_order, own_program
from jaxkpss.engine import derivatives
from jaxkpss.engine import machine as engine

_host_ratios = own_program(engine.ratios)


def binary_scale(size: Array) -> Array:
    """A power of two near 1 / size. Scaling by it is exact, and keeps squares in range."""
    xp = namespace(size)
    most = np.finfo(size.dtype).maxexp - 3
    return xp.ldexp(xp.ones_like(size), xp.clip(-xp.frexp(size)[1], -most, most))


def _prepare(y: Array, eps: Array, degree: int, work_eps: float = 0.0) -> tuple[Array, Array]:
    """The increments of y (steps, paths) and the rounding in its values, both scaled.

    `work_eps` is the rounding of the arithmetic to come, if that is coarser than the data's.
    """
    xp = namespace(y)
    freeze = np.asarray if xp is np else jax.lax.stop_gradient
    increments = xp.diff(y, axis=0, prepend=y[:1])
    size = abs(freeze(increments))
    scale = binary_scale(xp.where(xp.isfinite(size), size, 0).max(axis=0, keepdims=True))
    drift = engine.drift(xp.arange(1, len(y) + 1, dtype=y.dtype)[:, None], degree)
    rounding = (eps + float(np.finfo(y.dtype).eps) * drift) * (abs(freeze(y)) * scale)
    increments = increments * scale
    if work_eps:
        if degree > 0:
            increments[1:] -= increments[1:2].copy()
        rounding += work_eps * (1 + drift) * abs(np.cumsum(increments, axis=0))
    return increments, rounding


def _stacked(series: Sequence[np.ndarray], steps: int, paths: int) -> np.ndarray:
    """The series as columns that start together, each held at its last value to the end."""
    y = np.zeros((steps, paths))
    for column, values in enumerate(series):
        if len(values):
            y[: len(values), column], y[len(values) :, column] = values, values[-1]
    return y


def host_ratios(
    series: Sequence[np.ndarray], eps: Sequence[float], chart: AnyChart
) -> list[np.ndarray]:
    """The ratios (channels, length) of finite series, in float64, a block to a core."""
    steps = bucket(max(1, *map(len, series)))
    wide = 32 if jax.default_backend() == "cpu" else 4096
    width = 1 if len(series) <= 4 else max(1, min(wide, 2**22 // steps))
    with outside_traces():
        machine = jax.device_put(engine.build(chart, np.float64, steps))

    def block(first: int) -> list[np.ndarray]:
        members = series[first : first + width]
        rounding = np.resize(eps[first : first + width], width)
        inputs = _prepare(_stacked(members, steps, width), rounding, chart.degree)
        with outside_traces():
            ratios = np.asarray(_host_ratios(machine, *inputs))
        return [ratios[: len(values), :, k].T.copy() for k, values in enumerate(members)]

    return [row for rows in in_order(block, range(0, len(series), width), cores()) for row in rows]


def _on_device(chart: AnyChart, increments: Array, rounding: Array, method: str) -> Array:
    """(paths, channels, steps), in the dtype of the increments."""
    if method == "definition":
        ratios = definition.ratios(chart, increments, rounding)
    else:
        ratios = derivatives.ratios(chart, increments, rounding)
    return ratios.transpose(2, 1, 0)


def _from_host(rows: np.ndarray, eps: float, chart: AnyChart, method: str) -> Array:
    extents = [host.extent(row) for row in rows]
    series = [row[extent] for row, extent in zip(rows, extents, strict=True)]
    for number, (values, extent) in enumerate(zip(series, extents, strict=True)):
        suffix = f" of series {number}" if len(rows) > 1 else ""
        host.check_finite(values, lambda i: host.position(extent.start + i) + suffix)  # noqa: B023
        check_length(len(values), chart)
    length = rows.shape[1]
    if method == "auto" and not traced(chart):
        pieces = host_ratios(series, [eps] * len(rows), chart)
        result: Array = np.full((len(rows), len(pieces[0]), length), np.nan)
        for target, piece, extent in zip(result, pieces, extents, strict=True):
            target[:, extent] = piece
        return result
    with contextlib.nullcontext() if traced(chart) else outside_traces():
        dtype = jnp.result_type(float)
        work_eps = float(np.finfo(dtype).eps) if dtype == np.float32 else 0.0
        inputs = _prepare(_stacked(series, length, len(rows)), eps, chart.degree, work_eps)
        increments, rounding = (jnp.asarray(part, dtype) for part in inputs)
        result = _on_device(chart, increments, rounding, method)
        if any(len(values) < length for values in series):
            own = np.arange(length) - np.array([[extent.start] for extent in extents])
            inside = (own >= 0) & (own < np.array([[len(values)] for values in series]))
            moved = jnp.take_along_axis(result, np.maximum(own, 0)[:, None], axis=2)
            result = jnp.where(inside[:, None], moved, jnp.nan)
    return result if traced(chart) else np.asarray(result)


def _device_floats(y: Any) -> Array:
    y = jnp.asarray(y)
    if jnp.iscomplexobj(y) or y.ndim == 0:
        raise InputError(f"Expected a series of real numbers, not {y.dtype} of shape {y.shape}.")
    if not jnp.issubdtype(y.dtype, jnp.floating):
        return y.astype(float)
    return y if y.dtype.itemsize >= 4 else y.astype(jnp.float32)


def _is_jax(y: Any) -> bool:
    return isinstance(y, jax.Array) or (isinstance(y, list | tuple) and traced(y[:1]))


def statistic(y: Any, chart: AnyChart, *, axis: int = -1, method: str = "auto") -> Array:
    """U_t at every time where it is defined, and NaN elsewhere. Small values point to stationarity.

    The result is shaped as `y`, which has time along `axis`; a table has time down its rows. A
    `WindowChart` gives one ratio a window, on a new axis just before time.

    JAX input keeps its dtype, and works under `jit`, `vmap` and `grad`. Anything else is computed
    in float64 and returned as NumPy. `method="definition"` refits at every time, in O(T²).

    >>> from jaxkpss import Chart
    >>> u = statistic([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], Chart(12, bandwidth=4))
    >>> print(f"{u[-1]:.4e}")
    7.0139e-04
    """
    check_chart(chart)
    checks.choice("method", method, ("auto", "definition"))
    if hasattr(y, "columns"):
        axis = 0
    values, eps = (_device_floats(y), 0.0) if _is_jax(y) else host.floats(y)
    axis = checks.whole("axis", axis, -values.ndim, values.ndim - 1) % values.ndim
    if values.size == 0:
        raise InputError("There are no observations.")
    values = namespace(values).moveaxis(values, axis, -1)
    rows = values.reshape(-1, values.shape[-1])
    if method == "definition":
        checks.whole("The length for method='definition'", rows.shape[1], 1, definition.MAX_LENGTH)
    if eps:
        result = _from_host(rows, eps, chart, method)
    else:
        check_length(rows.shape[1], chart)
        with double_if(rows.dtype == np.float64):
            inputs = _prepare(rows.T, float(jnp.finfo(rows.dtype).eps), chart.degree)
            result = _on_device(chart, *inputs, method)
    xp = namespace(result)
    if isinstance(chart, WindowChart):
        result = result.reshape(*values.shape[:-1], -1, values.shape[-1])
        return xp.moveaxis(result, (-2, -1), (axis, axis + 1))
    return xp.moveaxis(result.reshape(values.shape), -1, axis)


def residuals(y: Any, degree: int) -> Array:
    """The sequentially updated residuals: `[..., t-1, j-1]` is e_j(t), and 0 for j > t.

    e_j(t) is residual j of the polynomial fitted to the first t observations. The diagonal holds
    the residuals without updating.
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    on_host = not _is_jax(y)
    values = host.floats(y)[0] if on_host else _device_floats(y)
    length = checks.whole("The length of y", values.shape[-1], 1, definition.MAX_LENGTH)
    rows = values.reshape(-1, length)
    if on_host:
        for row in rows:
            host.check_finite(row)
    with outside_traces() if on_host else double_if(rows.dtype == np.float64):
        result = _residuals(rows - rows[:, :1], degree).reshape(*values.shape, length)
    return np.asarray(result) if on_host else result


@functools.partial(jax.jit, static_argnums=1)
def _residuals(rows: Array, degree: int) -> Array:
    return jax.vmap(lambda row: definition.residual_process(row, degree))(rows)
