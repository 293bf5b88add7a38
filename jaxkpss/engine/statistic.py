"""`statistic`: the checks and conversions between a user's series and `run.py`."""

import contextlib
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, PartitionSpec
from jaxtyping import Float, Int

from jaxkpss.charts.base import AbstractChart, check_chart, check_one_output
from jaxkpss.charts.polynomial import refit
from jaxkpss.core import checks, host, mappings, placement
from jaxkpss.core.arrays import array_namespace, cast, is_traced, x64_if
from jaxkpss.core.checks import InputError
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import on_host
from jaxkpss.core.types import Array, Floats, Scores
from jaxkpss.engine import derivatives, panels, run
from jaxkpss.engine.prepare import Preparation, Prepared, accumulated_rounding
from jaxkpss.engine.user_data import is_jax, series_floats, with_regressors

Rows = Float[Array, "paths steps *columns"]  # each series, perhaps with its regressors after it
ScoresByRow = Float[Array, "paths channels steps"]

_prepare = jax.jit(Preparation.series)


def _scores(chart: AbstractChart, prepared: Prepared, method: str) -> Scores:
    """In the dtype of the prepared values. A user's step is its own definition."""
    if method == "definition" and chart.built_in:
        return run.scores_by_definition(chart, prepared)
    return derivatives.scores(chart, prepared)


@jax.jit
@jax.checkpoint  # or reverse mode would keep the indices of a shift that seldom happens
def _shift(values: Float[Array, "steps ... paths"], by: Int[Array, " paths"]) -> Floats:
    """Each path so many steps earlier, with NaN coming in."""

    def shifted(values: Floats) -> Floats:
        source = jnp.arange(len(values), dtype=by.dtype)[:, None] + by[None]
        source = source.reshape(len(values), *[1] * (values.ndim - 2), -1)
        source = jnp.where(source < 0, len(values), source)
        return jnp.take_along_axis(values, source, axis=0, mode="fill", fill_value=jnp.nan)

    return jax.lax.cond(by.any(), shifted, lambda values: values, values)


def _for_float32(y: np.ndarray, eps: float, degree: int) -> tuple[np.ndarray, Rounding]:
    """Takes out what the chart cannot see and float32 would lose digits to: level, slope, unit."""
    _, exponent = np.frexp(np.nanmax(abs(y), axis=0, initial=0))
    y = np.ldexp(y, -exponent)
    t = np.arange(len(y))[:, None]
    slope = np.nan_to_num(y[min(1, len(y) - 1)] - y[0]) if degree > 0 else 0
    relative = np.finfo(np.float32).eps * (1 + accumulated_rounding(t + 1, degree))
    return y - y[0] - t * slope, Rounding(relative, eps * abs(y))


def _checked_extents(rows: np.ndarray, chart: AbstractChart) -> list[slice]:
    """Where each series begins and ends. A value in between must be finite."""
    extents = [host.extent(row) for row in rows]
    for number, (row, extent) in enumerate(zip(rows, extents, strict=True)):
        for j, column in enumerate(np.atleast_2d(row[extent].T)):
            whose = f" of regressor {j - 1}" if j else ""
            whose += f" of series {number}" if len(rows) > 1 else ""
            host.check_finite(column, lambda i: host.position(extent.start + i) + whose)  # noqa: B023
        chart.check_length(extent.stop - extent.start)
    return extents


def _of_panel(
    rows: np.ndarray, extents: list[slice], eps: Any, chart: AbstractChart
) -> ScoresByRow:
    series = [row[extent] for row, extent in zip(rows, extents, strict=True)]
    pieces = list(panels.scores(series, [Rounding(eps)] * len(rows), chart))
    result = np.full((len(rows), len(pieces[0]), rows.shape[1]), np.nan)
    for target, piece, extent in zip(result, pieces, extents, strict=True):
        target[:, extent] = piece
    return result


def _of_host_data(rows: np.ndarray, eps: Any, chart: AbstractChart, method: str) -> ScoresByRow:
    extents = _checked_extents(rows, chart)
    if method == "auto" and not is_traced(chart):
        return _of_panel(rows, extents, eps, chart)

    # They are prepared in float64, even for a trace in float32.
    starts = np.array([extent.start for extent in extents], np.int32)
    aligned = [np.roll(row, -start, axis=0) for row, start in zip(rows, starts, strict=True)]
    y = np.stack(aligned, axis=-1)
    rounding = Rounding(np.reshape(eps, (-1, 1)))
    dtype = jnp.result_type(float) if is_traced(chart) else np.float64
    if dtype == np.float32 and chart.blind_to is not None:
        y, rounding = _for_float32(y, eps, chart.blind_to)
    with on_host():
        prepared = jax.device_get(_prepare(Preparation.of(chart), y, rounding))
    with contextlib.nullcontext() if is_traced(chart) else on_host():
        scores = _shift(_scores(chart, cast(prepared, dtype), method), -starts).T
    return scores if is_traced(chart) else np.asarray(scores)


def _of_jax_data(rows: Rows, eps: Any, chart: AbstractChart, method: str) -> ScoresByRow:
    chart.check_length(rows.shape[1])
    with x64_if(rows.dtype == np.float64):
        present = ~jnp.isnan(rows).reshape(*rows.shape[:2], -1).any(axis=2)
        starts = jnp.argmax(present, axis=1).astype(jnp.int32)
        y = _shift(jnp.moveaxis(rows, 0, -1), starts)
        prepared = _prepare(Preparation.of(chart), y, Rounding(np.reshape(eps, (-1, 1))))
        return _shift(_scores(chart, prepared, method), -starts).T


def _warn_of_rounding(rows: Rows, scores: ScoresByRow, eps: Any, chart: AbstractChart) -> None:
    """Says why a series that moves has no score, if the type that it came in may be the cause."""
    advice = Rounding(eps).advice()
    if not advice or chart.blind_to is None or is_traced(scores):
        return
    xp = array_namespace(scores)
    with x64_if(scores.dtype == np.float64):
        empty = np.flatnonzero(xp.isnan(scores[:, :, chart.start - 1 :]).all(axis=(1, 2)))
    for row in np.asarray(rows)[empty] if len(empty) else ():
        values = row[host.extent(row)]
        if len(values) >= chart.start and np.ptp(values) > 0:
            warnings.warn(chart.words().undefined + advice, RuntimeWarning, stacklevel=3)
            return


@placement.standard_promotion()
def _of_any_shape(
    y: Floats, y_eps: float, x: Any, chart: AbstractChart, axis: int, method: str
) -> Floats:
    data = y
    eps: Any = y_eps
    count = 0
    if x is not None:
        data, eps = with_regressors(y, y_eps, x, axis, chart.regressors or None)
        count = data.shape[-1] - 1
    chart = chart.taking(1 + count)
    checks.regressors(count, chart.regressors)
    length = y.shape[axis]
    batch_shape = (*y.shape[:axis], *y.shape[axis + 1 :])
    if method == "definition":
        checks.whole("The length for method='definition'", length, 1, refit.MAX_LENGTH)

    data = array_namespace(data).moveaxis(data, axis, y.ndim - 1)
    rows = data.reshape(-1, *data.shape[y.ndim - 1 :])
    scores = (_of_jax_data if is_jax(rows) else _of_host_data)(rows, eps, chart, method)
    _warn_of_rounding(rows, scores, eps, chart)

    xp = array_namespace(scores)
    if chart.ranked:
        return xp.moveaxis(scores.reshape(*batch_shape, -1, length), (-2, -1), (axis, axis + 1))
    return xp.moveaxis(scores.reshape(*batch_shape, length), -1, axis)


def _of_sharded(
    mesh: AbstractMesh, y: Floats, x: Any, chart: AbstractChart, axis: int, method: str
) -> Floats:
    """For data that are sharded over explicit axes. The scores are sharded as `y` is."""
    spec = list(placement.partition_spec(y))
    if chart.ranked:
        spec.insert(axis, None)

    def scores(y: Floats, jax_x: Floats | None, traced_chart: AbstractChart | None) -> Floats:
        own_x = x if jax_x is None else jax_x
        return statistic(y, traced_chart or chart, axis=axis, method=method, x=own_x, seed=None)

    arguments = (y, x if is_jax(x) else None, chart if is_traced(chart) else None)
    return placement.with_auto_sharding(mesh, scores, PartitionSpec(*spec), *arguments)


def statistic(
    y: Any,
    chart: AbstractChart,
    *,
    axis: int = -1,
    method: str = "auto",
    x: Any = None,
    seed: Any = 0,
) -> Array:
    """A chart's score at every time: for the paper's chart U_t, which is small if stationary.

    JAX input keeps its dtype and sharding, and works under `jit`, `vmap`, `grad` and `shard_map`.
    Anything else is computed in float64 and returned as NumPy. Each series begins at its first
    value that is not NaN.

    Args:
        y: one series or an array of them; a table has time down its rows.
        chart: any chart.
        axis: the axis of time in an array.
        method: "definition" computes the scores as the method states them, as a check on "auto".
            It is slow: a refit at every time, or for an `EvidenceChart` a loop over its filters
            in NumPy, which cannot be traced.
        x: for a chart with regressors, their values, matched by position: shaped as `y`, with a
            further axis if there are several; or one series, or a table, for all of `y`.
        seed: for a `Statistic` that is `random`. Each series gets its own key from it.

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
    check_one_output(chart)
    mappings.make_room()
    chart = chart if seed is None else chart.seeded(seed)
    if hasattr(y, "columns"):
        axis = 0
    values, eps = series_floats(y)
    axis = checks.whole("axis", axis, -values.ndim, values.ndim - 1) % values.ndim
    if isinstance(values, np.ndarray) and host.is_column(values, axis) and chart.built_in:
        axis = 0
    if values.size == 0:
        raise InputError("There are no observations.")
    if (mesh := placement.explicit_mesh(values, x)) is not None:
        return _of_sharded(mesh, y, x, chart, axis, method)
    return _of_any_shape(values, eps, x, chart, axis, method)
