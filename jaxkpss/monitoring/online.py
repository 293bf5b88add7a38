"""Monitoring one observation at a time, as pure functions on the engine's own step."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.arrays import Array, Tree, cast, namespace, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import one_routine
from jaxkpss.design.design import Design, check_design
from jaxkpss.engine import machine as engine
from jaxkpss.engine.statistic import binary_scale
from jaxkpss.simulation.ranks import Ranks, charted

MAX_STEPS = 2**31 - 2


class Info(NamedTuple):
    """What an update reports. All but `t` are shaped as the observation."""

    t: Any  # the observations so far
    statistic: Any  # the value held against the limit; NaN where it is undefined
    signalled: Any  # whether the chart has signalled, now or earlier
    signal: Any  # the time R of that signal; 0 before it (None, from a Stream of one series)
    alarm: Any  # true once, at time R


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """The part of a state that never changes."""

    engine: engine.Engine
    ranks: Ranks | None
    limit: Array
    first: Array  # the times that may signal
    last: Array
    shape: tuple[int, ...] = static()


class Memory(NamedTuple):
    """What is kept of the past, with the series on the last axis. Stream files hold it by name."""

    t: Array
    latest: Array
    scale: Array  # set by the first increment that is not zero; 0 until then
    largest: Array  # max |Y|
    minimum: Array
    signal: Array
    clock: Tree
    core: Tree
    seasonal: Tree
    recent: Array  # a ring of the increments in the longest window; None without windows


class State(NamedTuple):
    rule: Rule
    memory: Memory


def init(design: Design, shape: int | tuple[int, ...] = (), dtype: Any = np.float64) -> State:
    """The state before the first observation, for one series or an array of them.

    It holds NumPy arrays, which JAX narrows to float32 unless 64-bit mode is on.
    """
    check_design(design)
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    shape = tuple(checks.whole("each of shape", size, 1) for size in sizes)
    dtype, chart, paths = checks.precision(dtype), design.chart, math.prod(shape)
    machine = engine.build(chart, dtype)
    last = chart.horizon if design.arl is None else MAX_STEPS
    times = np.int32(chart.start), np.int32(last)
    rule = Rule(machine, design.ranks, np.float64(design.limit), *times, shape)
    with jax.enable_x64(True):
        parts = (machine.core, machine.seasonal)
        shapes = jax.eval_shape(lambda: [part and part.init(paths, dtype) for part in parts])
    core, seasonal = jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes)
    lookback = machine.core.lookback
    memory = Memory(
        np.int32(0),
        np.zeros(paths),
        np.zeros(paths),
        np.zeros(paths),
        np.full(paths, np.inf),
        np.zeros(paths, np.int32),
        machine.core.clock(),
        core,
        seasonal,
        np.zeros((max(lookback) + 1, paths)) if lookback else None,
    )
    return cast(State(rule, memory), dtype)


def step(rule: Rule, memory: Memory, y: Array) -> tuple[Memory, Array]:
    """Returns the new memory, and the charted value of each series."""
    dtype, machine, t = memory.latest.dtype, rule.engine, memory.t + 1
    y = y.astype(dtype).ravel()
    increment = jnp.where(t > 1, y - memory.latest, 0)
    size = abs(jax.lax.stop_gradient(increment))
    scale = jnp.where((memory.scale == 0) & (size > 0), binary_scale(size), memory.scale)
    increment, largest = increment * scale, jnp.maximum(memory.largest, abs(y))
    seasonal, recent, dropped = memory.seasonal, memory.recent, None
    if machine.seasonal is not None:
        seasonal, increment = machine.seasonal.step(seasonal, (t, increment))
    if recent is not None:
        # The write comes first, which lets XLA make it in place; the ring has a spare row for that.
        recent = recent.at[t % len(recent)].set(increment)
        dropped = jnp.stack([recent[(t - w) % len(recent)] for w in machine.core.lookback])

    def advance(core: Tree) -> Tree:
        clock, rows = machine.coefficients(memory.clock, t[None])
        now = jax.tree.map(lambda leaf: leaf[0], cast(rows, dtype))
        return clock, *machine.core.step(core, now, increment, dropped)

    clock, core, numerator, mean_square = one_routine(advance, memory.core)
    drift = engine.drift(t.astype(dtype), machine.core.degree)
    floor = engine.noise_floor(jnp.finfo(dtype).eps * (1 + drift) * largest * scale)
    value = charted(rule.ranks, engine.ratio(numerator, mean_square, floor[None]))
    active = (t >= rule.first) & (t <= rule.last)
    minimum = jnp.where(active & (value < memory.minimum), value, memory.minimum)
    signal = jnp.where((memory.signal == 0) & (minimum <= rule.limit), t, memory.signal)
    kept = (cast(clock, dtype), core, seasonal, recent)
    return Memory(t, y, scale, largest, minimum, signal, *kept), value


@jax.jit
def _update(state: State, y: Array) -> tuple[State, Info]:
    memory, value = step(*state, y)
    value, signal = value.reshape(y.shape), memory.signal.reshape(y.shape)
    return State(state.rule, memory), Info(memory.t, value, signal > 0, signal, signal == memory.t)


def observation(y: Any, shape: tuple[int, ...], t: int) -> np.ndarray:
    """Host data for time t, checked."""
    values = host.floats([y], lambda _: f"t = {t}")[0][0]
    _check_shape(values, shape)
    if not np.isfinite(values).all():
        raise InputError(
            f"The observation at t = {t} is missing or infinite, and was not taken in. Supply it."
        )
    return values


def _check_shape(y: Array, shape: tuple[int, ...]) -> None:
    if y.shape != shape:
        raise InputError(
            f"This state takes observations of shape {shape}, not {y.shape}. Give one time's "
            "values a call, and their shape when the state is made."
        )


def update(state: State, y: Any) -> tuple[State, Info]:
    """Take in one observation of each series. Fits `lax.scan`, `jit` and `vmap`.

    A signal latches, and the statistic goes on. Past a design's horizon there are no new signals.
    Traced data cannot be checked: after a NaN, that series' statistic stays NaN.
    """
    checks.instance("state", state, State, "a state from init")
    if namespace(state, y) is jnp:
        y = jnp.asarray(y)
        _check_shape(y, state.rule.shape)
        return _update(state, y)
    values = observation(y, state.rule.shape, int(state.memory.t) + 1)
    with jax.enable_x64(True):
        return jax.device_get(_update(state, values))
