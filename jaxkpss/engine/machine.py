"""The linear-time engine: one step, scanned over a series or taken alone by a stream.

A chart's core (`Growing` or `Sliding`) splits its work in two. `coefficients` depends on time
alone, so all paths share it. `step` is the little that depends on the data. Time is on the first
axis and paths are on the last. A chart has one ratio, or one for each window: its channels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss.chart import AnyChart, WindowChart
from jaxkpss.charts.kpss.growing import Growing
from jaxkpss.charts.window.sliding import Sliding
from jaxkpss.core.arrays import Array, Tree, cast, namespace, traced
from jaxkpss.core.native import scan
from jaxkpss.engine.seasonal import Seasonal

CHUNK = 128  # steps whose coefficients are made, and whose residuals reverse mode keeps, at a time
MAX_TABLE = 2**15  # steps beyond which a float64 program makes its coefficients as it goes

Emit = Callable[[Tree, Array, Array, Tree], tuple[Tree, Tree]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Engine:
    core: Growing | Sliding
    seasonal: Seasonal | None
    table: Tree = None  # the coefficients of every step, if they were made ahead

    @property
    def channels(self) -> int:
        return max(1, len(self.core.lookback))

    def coefficients(self, clock: Tree, t: Array) -> tuple[Tree, Tree]:
        """For consecutive times t (n,). Each leaf is (n, ..., 1), to broadcast over paths.

        The clock carries running sums over time from one call to the next.
        """
        xp = namespace(self.core, t)
        if self.seasonal is not None:
            # Until the adjusted series begins, the core repeats its first step, which does nothing.
            t = xp.maximum(t - (self.seasonal.period - 1), 1)
        clock, rows = self.core.coefficients(clock, t)
        return clock, jax.tree.map(lambda leaf: xp.moveaxis(leaf, -1, 0)[..., None], rows)


def build(chart: AnyChart, dtype: Any, steps: int | None = None) -> Engine:
    """The engine of a chart, ready to scan `steps` steps in `dtype`, or to stream without them.

    What does not depend on the data is worked out by NumPy in float64, unless it is being traced.
    """
    core = (
        Sliding.build(chart)
        if isinstance(chart, WindowChart)
        else Growing.build(chart, dtype, steps)
    )
    seasonal = Seasonal.of(chart)
    if traced(core):
        return Engine(cast(core, jnp.result_type(float)), seasonal)
    engine = Engine(core, seasonal)
    if steps is None or (steps > MAX_TABLE and np.dtype(dtype) == np.float64):
        return engine
    return tabulated(engine, dtype, steps)


def tabulated(engine: Engine, dtype: Any, steps: int) -> Engine:
    """The engine with the coefficients of all its steps made ahead, for blocks to share."""
    xp = namespace(engine)
    size, clock, pieces = 4096 if xp is np else steps, engine.core.clock(), []
    for first in range(1, steps + 1, size):
        t = xp.arange(first, min(first + size, steps + 1), dtype=np.int32)
        clock, rows = engine.coefficients(clock, t)
        pieces.append(cast(rows, dtype))
    table = jax.tree.map(lambda *rows: xp.concatenate(rows), *pieces)
    return Engine(cast(engine.core, dtype), engine.seasonal, table)


def run(engine: Engine, increments: Array, emit: Emit, carry: Tree, extras: Tree) -> Tree:
    """Scan the step over `increments` (steps, paths), whose first row is ignored.

    `emit(carry, numerator, mean_square, extras[t])` returns `(carry, output)`, as a scan's body
    does, and so does this function.
    """
    chex.assert_rank(increments, 2)
    (steps, paths), dtype = increments.shape, increments.dtype
    core = cast(engine.core, dtype)
    if engine.seasonal is not None:
        increments = engine.seasonal.adjust(increments)
    dropped = None
    if core.lookback:
        longest = max(core.lookback)
        padded = jnp.pad(increments, ((longest, 0), (0, 0)))
        dropped = jnp.stack([padded[longest - w :][:steps] for w in core.lookback], axis=1)

    def step(carries: Tree, inputs: Tree) -> Tree:
        now, (increment, old, extra) = inputs
        state, numerator, mean_square = core.step(carries[0], now, increment, old)
        carry, output = emit(carries[1], numerator, mean_square, extra)
        return (state, carry), output

    carries, inputs = (core.init(paths, dtype), carry), (increments, dropped, extras)
    if engine.table is not None:
        (_, carry), outputs = scan(step, carries, (engine.table, inputs))
        return carry, outputs

    @jax.checkpoint
    def chunk(outer: Tree, inputs: Tree) -> Tree:
        clock, rows = engine.coefficients(outer[0], inputs[0])
        carries, outputs = scan(step, outer[1], (cast(rows, dtype), inputs[1]))
        return (clock, carries), outputs

    size = min(CHUNK, steps)
    total = -(-steps // size) * size

    def split(leaf: Array) -> Array:
        leaf = jnp.pad(leaf, ((0, total - steps),) + ((0, 0),) * (leaf.ndim - 1))
        return leaf.reshape(-1, size, *leaf.shape[1:])

    times = jnp.arange(1, total + 1, dtype=jnp.int32).reshape(-1, size)
    outer = (cast(engine.core.clock(), jnp.result_type(float)), carries)
    (_, (_, carry)), outputs = jax.lax.scan(chunk, outer, (times, jax.tree.map(split, inputs)))
    return carry, jax.tree.map(lambda leaf: leaf.reshape(total, *leaf.shape[2:])[:steps], outputs)


def drift(t: Array, degree: int) -> Array:
    """What the recursion's own rounding has added by time t, in units of eps · max |Y|.

    On a curved trend it rounds the slope the same way at each step, which adds up to about t / 100.
    `noise_floor` multiplies this, for a margin of six.
    """
    return t * (degree > 1) / 256


def noise_floor(rounding: Array) -> Array:
    """The mean square up to which residuals are only rounding, given its largest size so far."""
    return (16 * rounding) ** 2


def ratio(numerator: Array, mean_square: Array, floor: Array) -> Array:
    """The statistic, or NaN where no variation is left. No NaN enters a gradient."""
    defined = mean_square > floor
    value = jnp.maximum(numerator, 0) / jnp.where(defined, mean_square, 1)
    return jnp.where(defined, value, jnp.nan)


def ratios(engine: Engine, increments: Array, rounding: Array) -> Array:
    """The statistic (steps, channels, paths), given the rounding in each observation."""

    def emit(largest: Array, numerator: Array, mean_square: Array, now: Array) -> Tree:
        largest = jnp.maximum(largest, now)
        return largest, ratio(numerator, mean_square, noise_floor(largest)[None])

    return run(engine, increments, emit, rounding[0], rounding)[1]
