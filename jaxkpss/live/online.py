"""Monitoring one observation at a time, as pure functions."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, host, placement, regressor_axes
from jaxkpss.core.arrays import array_namespace, is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import on_host
from jaxkpss.core.types import Array
from jaxkpss.design.design import Design, checked_design
from jaxkpss.design.fixed import checked_limit
from jaxkpss.engine.sequential import MAX_STEPS, Memory, Pipeline
from jaxkpss.engine.user_data import device_floats


class Info(NamedTuple):
    """What an update reports.

    All but `t` are shaped as the observation. A `Stream` of one series gives Python numbers.

    Attributes:
        t: the observations so far.
        statistic: the value held against the limit; NaN where it is undefined.
        signalled: whether the chart has signalled, now or earlier.
        signal: the time R of its first signal; 0 before it, or None from a `Stream` of one series.
        alarm: true at each change of `reverting`: at time R, and only then unless the chart runs in
            both directions.
        reverting: whether the series is now taken to revert. A `CustomChart`'s signal says so.
        only_rounding: true where the statistic is NaN because the series, less its trend, varies
            by no more than its rounding. In float32 a high level does that: use float64, or take
            the level off first.
        gap, z: for a `BaselineChart`, the distance from the fitted level, and that in standard
            deviations. They are NaN within the baseline, and for other charts.

    Example:
        >>> stream = jk.Stream(jk.calibrate(jk.Chart(100), paths=2000))
        >>> info = stream.update(3.5)
        >>> info.t, info.signalled
        (1, False)
    """

    t: Any
    statistic: Any
    signalled: Any
    signal: Any
    alarm: Any
    reverting: Any
    only_rounding: Any
    gap: Any
    z: Any


class State(NamedTuple):
    """What `init` gives and `update` carries: a pytree whose size does not grow with time.

    Attributes:
        rule, memory: the part that never changes, and the part that does. Their insides may differ
            between releases; to store a state, use a `Stream`.

    Example:
        >>> isinstance(jk.init(jk.calibrate(jk.Chart(100), paths=2000)), jk.State)
        True
    """

    rule: Pipeline
    memory: Memory


def _of_chart(chart: AbstractChart, limit: Any) -> tuple[Any, ...]:
    """The first arguments of `Pipeline.build`."""
    if chart.ranked:
        raise InputError(
            "A WindowChart's limit is for ranks, which have to be simulated. Give init a design: "
            "Design.fixed(chart, limit), or calibrate(chart)."
        )
    if limit is None:
        raise InputError("Give init a design, or a chart and limit=.")
    last = MAX_STEPS if chart.tail() else chart.horizon
    if is_traced(limit) and np.shape(limit) in ((), (chart.end,)):
        return chart, None, limit, last
    return chart, None, checked_limit(chart, limit), last


def _of_design(design: Design, limit: Any) -> tuple[Any, ...]:
    design = checked_design(design, traceable=True)
    if limit is not None:
        raise InputError("The design has its own limit. Leave out limit=, or give design.chart.")
    return design.chart, design.ranks, design.limit, design.last_time


def init(
    design: Design | AbstractChart,
    shape: int | tuple[int, ...] = (),
    dtype: Any = np.float64,
    *,
    limit: Any = None,
) -> State:
    """The state before the first observation, for `update`.

    Args:
        design: from `calibrate` or `load`; or a chart, with `limit`. It may be traced.
        shape: that of one time's observations: () for one series, n for n of them.
        dtype: float32 or float64.
        limit: for a chart, c: a number or one for each time, which may be traced. Nothing is
            simulated, so its false-alarm rate is not known.

    Returns:
        A state of NumPy arrays, which JAX narrows to float32 unless 64-bit mode is on. Inside
        `shard_map` they are marked as varying, so that the state can be the carry of a scan.

    Raises:
        InputError: if an argument is not of that kind, or for a `WindowChart` without a design.

    Example:
        >>> state = jk.init(jk.calibrate(jk.Chart(100), paths=2000), shape=3)
        >>> state, info = jk.update(state, [1.0, 2.0, 3.0])
        >>> info.signalled.tolist()
        [False, False, False]
    """
    if isinstance(design, AbstractChart):
        chart, ranks, limit, last = _of_chart(design, limit)
    else:
        chart, ranks, limit, last = _of_design(design, limit)
    if chart.switches and is_traced(limit):
        raise InputError("In both directions the limit cannot be traced. Use one direction.")
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    shape = tuple(checks.whole("each of shape", size, 1) for size in sizes)
    dtype = checks.precision(dtype)
    with placement.standard_promotion():
        dtype = jax.dtypes.canonicalize_dtype(dtype) if is_traced(chart, limit) else dtype
        pipeline = Pipeline.build(chart, ranks, limit, last, shape, dtype)
    memory, axes = pipeline.init(), jax.sharding.get_abstract_mesh().manual_axes
    return State(pipeline, jax.lax.pcast(memory, axes, to="varying"))


@jax.jit
@placement.standard_promotion()
def _update(state: State, data: Array, eps: Array) -> tuple[State, Info]:
    """`data` is (1 + regressors, paths), and `eps` a column beside it."""
    dtype, shape = state.rule.limit.dtype, state.rule.shape
    rounding = Rounding(jnp.maximum(eps, jnp.finfo(dtype).eps).astype(dtype))
    memory, outcome = state.rule.step(state.memory, data.astype(dtype), rounding)
    out, signal = jax.tree.map(lambda part: part.reshape(shape), (outcome, memory.signal))
    flags = out.alarm, out.reverting, out.only_rounding
    gap, z = (out.extras.get(name, jnp.full_like(out.score, jnp.nan)) for name in ("gap", "z"))
    info = Info(memory.t, out.score, signal > 0, signal, *flags, gap, z)
    return State(state.rule, memory), info


def _host_floats(y: Any, t: int) -> tuple[np.ndarray, float]:
    values, eps = host.floats(y[None] if np.ma.isMA(y) else [y], lambda _: f"t = {t}")
    if not np.isfinite(values).all():
        raise InputError(
            f"The observation at t = {t} is missing or infinite, and was not taken in. Supply it."
        )
    return values[0, ...], eps


def observation(y: Any, x: Any, pipeline: Pipeline, t: int | None) -> tuple[Array, np.ndarray]:
    """One time's data (1 + regressors, paths), and the eps of the type that each row came in.

    Host data for time t are checked. Without t they are JAX's.
    """
    floats = device_floats if t is None else functools.partial(_host_floats, t=t)
    (y, eps), shape, count = floats(y), pipeline.shape, pipeline.preparation.regressors
    if y.shape != shape:
        raise InputError(
            f"This state takes observations of shape {shape}, not {y.shape}. Give one time's "
            "values a call, and their shape when the state is made."
        )
    if x is None or not count:
        checks.regressors(int(x is not None), count)
        return y.reshape(1, -1), np.full((1, 1), eps)
    x, of_x = floats(regressor_axes.as_list(x))
    x = regressor_axes.regressors_last(x, shape, None, count).reshape(-1, count)
    return array_namespace(y).concatenate([y.reshape(1, -1), x.T]), np.array(
        [[eps], *[[of_x]] * count]
    )


def _sharded(mesh: Any, state: State, y: Any, x: Any) -> tuple[State, Info]:
    """For explicit axes. The state keeps its sharding, as a scan needs, and the rest takes y's."""
    kept = jax.tree.map(lambda leaf: PartitionSpec(*placement.partition_spec(leaf)), state)
    each = PartitionSpec(*placement.partition_spec(y))
    info = Info(PartitionSpec(), *[each] * (len(Info._fields) - 1))
    return placement.with_auto_sharding(mesh, update, (kept, info), state, y, x)


def update(state: State, y: Any, x: Any = None) -> tuple[State, Info]:
    """Take in one observation of each series. It fits `lax.scan`, `jit`, `vmap` and `shard_map`.

    A signal latches, and the statistic goes on. Past the horizon, only an `EvidenceChart` or a
    `BaselineChart` signals. JAX data are not checked: from a value that is not finite, that
    series' statistic is NaN.

    Args:
        state: from `init`, or from the update before.
        y: one time's values, in the state's shape.
        x: for a chart with regressors, theirs: in that shape, with a last axis if there are
            several; or one value of each, for all the series.

    Returns:
        The new state, and what it says.

    Raises:
        InputError: for another shape, or host data that are not finite numbers.

    Example:
        >>> import jax
        >>> design, y = jk.calibrate(jk.Chart(100), paths=2000), jk.sample(None, 100, paths=3)
        >>> state, info = jax.lax.scan(jk.update, jk.init(design, shape=3), y.T)
        >>> info.statistic.shape
        (100, 3)
    """
    checks.instance("state", state, State, "a state from init")
    if array_namespace(state, y, x) is jnp:
        if (mesh := placement.explicit_mesh(y, x, state.memory.signal)) is not None:
            return _sharded(mesh, state, y, x)
        with placement.standard_promotion():
            return _update(state, *observation(y, x, state.rule, None))
    data = observation(y, x, state.rule, int(state.memory.t) + 1)
    with on_host():
        return jax.device_get(_update(state, *data))
