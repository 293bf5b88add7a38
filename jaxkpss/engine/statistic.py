"""`statistic` and `residuals`: the checks and conversions around the pipeline."""

import contextlib
import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from jaxkpss.charts.base import AbstractChart, check_chart, check_length
from jaxkpss.charts.polynomial import refit
from jaxkpss.core import checks, host, places, shapes
from jaxkpss.core.arrays import Array, Values, cast, double_if, namespace, traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.host import Rounding
from jaxkpss.core.places import on_host
from jaxkpss.engine import batch, derivatives, machine
from jaxkpss.engine.prepare import Preparation, Prepared, drift

_prepared = jax.jit(Preparation.series)


@jax.jit
def _by_definition(chart: AbstractChart, prepared: Prepared) -> Array:
    definition = chart.definition()
    assert definition is not None
    common = prepared.unit[-1:] / prepared.unit  # it takes a whole series in one unit
    return machine.shown(definition(prepared.value * common, prepared.floor * common * common))


def _scores(chart: AbstractChart, prepared: Prepared, method: str) -> Array:
    """(steps, channels, paths), in the dtype of the prepared values."""
    if method == "definition" and chart.definition() is not None:
        return _by_definition(chart, prepared)
    return derivatives.scores(chart, prepared)


@jax.jit
@jax.checkpoint  # or reverse mode would keep the indices of a move that seldom happens
def _moved(values: Array, by: Array) -> Array:
    """Each path of `values` (steps, ..., paths) so many steps earlier, with NaN coming in."""

    def move(values: Array) -> Array:
        source = jnp.arange(len(values), dtype=by.dtype)[:, None] + by[None]
        source = source.reshape(len(values), *[1] * (values.ndim - 2), -1)
        source = jnp.where(source < 0, len(values), source)
        return jnp.take_along_axis(values, source, axis=0, mode="fill", fill_value=jnp.nan)

    return jax.lax.cond(by.any(), move, lambda values: values, values)


def _for_float32(y: np.ndarray, eps: float, degree: int) -> tuple[np.ndarray, Rounding]:
    """Takes out what the chart cannot see and float32 would lose digits to: level, slope, unit."""
    y = np.ldexp(y, -np.frexp(np.nanmax(abs(y), axis=0, initial=0))[1])
    t = np.arange(len(y))[:, None]
    rest = y - y[0] - (degree > 0) * t * np.nan_to_num(y[min(1, len(y) - 1)] - y[0])
    return rest, Rounding(np.finfo(np.float32).eps * (1 + drift(t + 1, degree)), eps * abs(y))


def _from_host(rows: np.ndarray, eps: Any, chart: AbstractChart, method: str) -> Array:
    """From (paths, steps), or with regressors on a last axis, to (paths, channels, steps)."""
    extents = [host.extent(row) for row in rows]
    series = [row[extent] for row, extent in zip(rows, extents, strict=True)]
    for number, (values, extent) in enumerate(zip(series, extents, strict=True)):
        for j, column in enumerate(np.atleast_2d(values.T)):
            suffix = f" of regressor {j - 1}" * (j > 0) + f" of series {number}" * (len(rows) > 1)
            host.check_finite(column, lambda i: host.position(extent.start + i) + suffix)  # noqa: B023
        check_length(len(values), chart)
    if chart.regressors or (method == "auto" and not traced(chart)):
        pieces = batch.scores(series, [Rounding(eps)] * len(rows), chart)
        result = np.full((len(rows), len(pieces[0]), rows.shape[1]), np.nan)
        for target, piece, extent in zip(result, pieces, extents, strict=True):
            target[:, extent] = piece
        return result
    starts = np.array([extent.start for extent in extents], np.int32)
    y = np.stack([np.roll(row, -start) for row, start in zip(rows, starts, strict=True)], axis=1)
    dtype, rounding = jnp.result_type(float) if traced(chart) else np.float64, Rounding(eps)
    if dtype == np.float32 and chart.degree is not None:
        y, rounding = _for_float32(y, eps, chart.degree)
    with on_host():
        prepared = jax.device_get(_prepared(Preparation.of(chart), y, rounding))
    with contextlib.nullcontext() if traced(chart) else on_host():
        scores = _moved(_scores(chart, cast(prepared, dtype), method), -starts).T
    return scores if traced(chart) else np.asarray(scores)


def _from_device(rows: Array, eps: Any, chart: AbstractChart, method: str) -> Array:
    """As `_from_host`."""
    check_length(rows.shape[1], chart)
    with double_if(rows.dtype == np.float64):
        present = ~jnp.isnan(rows).reshape(*rows.shape[:2], -1).any(axis=2)
        starts = jnp.argmax(present, axis=1).astype(jnp.int32)
        y, rounding = _moved(jnp.moveaxis(rows, 0, -1), starts), Rounding(np.reshape(eps, (-1, 1)))
        prepared = _prepared(Preparation.of(chart), y, rounding)
        return _moved(_scores(chart, prepared, method), -starts).T


def device_floats(y: Any) -> tuple[Array, float]:
    """JAX data in float32 or float64, and the eps of the type that they came in."""
    y = jnp.asarray(y)
    if jnp.iscomplexobj(y):
        raise InputError(f"Expected real numbers, not {y.dtype}.")
    if not jnp.issubdtype(y.dtype, jnp.floating):
        y = y.astype(float)
    return y if y.dtype.itemsize >= 4 else y.astype(jnp.float32), float(jnp.finfo(y.dtype).eps)


def _is_jax(y: Any) -> bool:
    return isinstance(y, jax.Array) or (isinstance(y, list | tuple) and traced(y[:1]))


def _floats(y: Any) -> tuple[Array, float]:
    values, eps = device_floats(y) if _is_jax(y) else host.floats(y)
    if values.ndim == 0:
        raise InputError("Expected a series of real numbers, not a single one.")
    return values, eps


def _warn_of_rounding(rows: Array, scores: Array, eps: Any, chart: AbstractChart) -> None:
    """Says why a series that moves has no score, if the type that it came in may be the cause."""
    advice = Rounding(eps).advice()
    if not advice or chart.degree is None or traced(scores):
        return
    xp = namespace(scores)
    with double_if(scores.dtype == np.float64):
        empty = np.flatnonzero(xp.isnan(scores[:, :, chart.start - 1 :]).all(axis=(1, 2)))
    for row in np.asarray(rows)[empty] if len(empty) else ():
        values = row[host.extent(row)]
        if len(values) >= chart.start and np.ptp(values) > 0:
            warnings.warn(chart.words().undefined + advice, RuntimeWarning, stacklevel=3)
            return


def _beside(values: Array, eps: float, x: Any, axis: int, count: int) -> tuple[Array, np.ndarray]:
    """The series with its regressors after it on a new last axis, and each one's eps."""
    x, of_x = _floats(shapes.columns(x))
    xp = namespace(values, x)
    with double_if(values.dtype == x.dtype == np.float64 and xp is jnp and not traced(values, x)):
        x = shapes.regressors_last(xp.asarray(x), values.shape, axis, count)
        both = xp.concatenate([xp.asarray(values)[..., None], x], axis=-1)
    return both, np.maximum([eps, *[of_x] * count], np.finfo(both.dtype).eps)


def _sharded(mesh: Any, y: Array, x: Any, chart: AbstractChart, axis: int, method: str) -> Array:
    """For data that are sharded over explicit axes. The scores are sharded as `y` is."""
    spec = list(places.spec_of(y))
    spec[axis:axis] = [None] * (chart.channels is not None)
    moving = (x if _is_jax(x) else None, chart if traced(chart) else None)

    def scores(y: Array, others: Array, own: AbstractChart | None) -> Values:
        given = x if others is None else others
        return statistic(y, own or chart, axis=axis, method=method, x=given)

    return places.by_compiler(mesh, scores, PartitionSpec(*spec), y, *moving)


def statistic(
    y: Any, chart: AbstractChart, *, axis: int = -1, method: str = "auto", x: Any = None
) -> Values:
    """A chart's score at every time: for the paper's chart U_t, which is small if stationary.

    JAX input keeps its dtype and sharding, and works under `jit`, `vmap`, `grad` and `shard_map`.
    Anything else is computed in float64 and returned as NumPy. Each series begins at its first
    value that is not NaN.

    Args:
        y: one series or an array of them; a table has time down its rows.
        chart: any chart.
        axis: the axis of time in an array.
        method: "definition" refits at every time, in O(T²), as a check on "auto".
        x: for a chart with regressors, their values, matched by position: shaped as `y`, with a
            further axis if there are several; or one series, or a table, for all of `y`.

    Returns:
        The scores, shaped as `y`; a `WindowChart` gives one ratio a window, on a new axis just
        before time. They are NaN where the chart is not defined, which includes series that vary
        by no more than about 16 units of their last digit. For float32 data that brings a
        `RuntimeWarning`, unless they are traced. JAX data are not checked: from a value inside
        that is not finite, the scores are NaN.

    Raises:
        InputError: if the series is longer than the horizon, or host data hold text, or a value
            inside that is missing or infinite.

    Example:
        >>> u = jk.statistic([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], jk.Chart(12, bandwidth=4))
        >>> print(f"{u[-1]:.4e}")
        7.0139e-04
    """
    check_chart(chart)
    checks.choice("method", method, ("auto", "definition"))
    if hasattr(y, "columns"):
        axis = 0
    values, eps = _floats(y)
    axis = checks.whole("axis", axis, -values.ndim, values.ndim - 1) % values.ndim
    if not _is_jax(y) and host.is_column(values, axis) and chart.degree is not None:
        axis = 0
    if values.size == 0:
        raise InputError("There are no observations.")
    if (mesh := places.explicit_mesh(values, x)) is not None:
        return _sharded(mesh, y, x, chart, axis, method)
    return _statistic(values, eps, x, chart, axis, method)


@places.promoting()
def _statistic(
    values: Array, eps: float, x: Any, chart: AbstractChart, axis: int, method: str
) -> Values:
    shape = (*values.shape[:axis], *values.shape[axis + 1 :], values.shape[axis])
    data, digits = values, eps
    if x is not None and chart.regressors:
        data, digits = _beside(values, eps, x, axis, chart.regressors)  # type: ignore[assignment]
    else:
        checks.regressors(int(x is not None), chart.regressors)
    data = namespace(data).moveaxis(data, axis, len(shape) - 1)
    rows = data.reshape(-1, *data.shape[len(shape) - 1 :])
    if method == "definition":
        checks.whole("The length for method='definition'", rows.shape[1], 1, refit.MAX_LENGTH)
    result = (_from_device if _is_jax(rows) else _from_host)(rows, digits, chart, method)
    _warn_of_rounding(rows, result, digits, chart)
    xp = namespace(result)
    if chart.channels is not None:
        result = result.reshape(*shape[:-1], -1, shape[-1])
        return xp.moveaxis(result, (-2, -1), (axis, axis + 1))
    return xp.moveaxis(result.reshape(shape), -1, axis)


def residuals(y: Any, degree: int) -> Values:
    """The sequentially updated residuals: e_j(t) is residual j of the fit to t observations.

    Args:
        y: one series or an array of them, with time on the last axis.
        degree: that of the polynomial, from 0 to 5.

    Returns:
        An array in which `[..., t-1, j-1]` is e_j(t), and 0 for j > t. Its diagonal holds the
        residuals without updating.

    Raises:
        InputError: for more than 20,000 observations, or host data that are not finite numbers.

    Example:
        >>> jk.residuals([1, 2, 6], degree=0)[-1].round(9).tolist()
        [-2.0, -1.0, 3.0]
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    from_host, values = not _is_jax(y), _floats(y)[0]
    length = checks.whole("The length of y", values.shape[-1], 1, refit.MAX_LENGTH)
    rows = values.reshape(-1, length)
    if from_host:
        for row in rows:
            host.check_finite(row)
    with on_host() if from_host else double_if(rows.dtype == np.float64):
        result = _residuals(rows - rows[:, :1], degree).reshape(*values.shape, length)
    return np.asarray(result) if from_host else result


@functools.partial(jax.jit, static_argnums=1)
@places.promoting()
def _residuals(rows: Array, degree: int) -> Array:
    return jax.vmap(lambda row: refit.residual_process(row, degree))(rows)
