"""Step: a chart's recursion, scanned over a series or taken alone by a stream."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Observation, Reading, Recursion
from jaxkpss.core.arrays import Array, Tree, cast, namespace, traced
from jaxkpss.core.native import scan
from jaxkpss.engine.prepare import Preparation, Prepared, rescaled

CHUNK = 128  # steps whose coefficients are made, and whose residuals reverse mode keeps, at a time
MAX_TABLE = 2**15  # steps beyond which a float64 program makes its coefficients as it goes

Emit = Callable[[Tree, Array, Reading], tuple[Tree, Tree]]


def _observed(value: Array, floor: Array) -> Observation:
    return Observation(value, jnp.zeros_like(value) if floor is None else floor, None)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Machine:
    preparation: Preparation
    recursion: Recursion
    table: Tree = None  # the coefficients of every step, if they were made ahead

    def coefficients(self, totals: Array, t: Array) -> tuple[Array, Tree]:
        """For consecutive times t (n,). Each leaf is (n, ..., 1), to broadcast over paths."""
        xp = namespace(self.recursion, t)
        if (seasonal := self.preparation.seasonal) is not None:
            # Until the adjusted series begins, the first step is repeated, which does nothing.
            t = xp.maximum(t - seasonal.season.delay, 1)
        totals, rows = self.recursion.coefficients(totals, t)
        return totals, jax.tree.map(lambda leaf: xp.moveaxis(leaf, -1, 0)[..., None], rows)

    def step(
        self, state: Tree, now: Tree, prepared: Prepared, earlier: Array
    ) -> tuple[Tree, Reading]:
        """One time. `earlier` holds the unscaled values at the recursion's lookbacks."""
        value, floor, unit, rescaling, regressors = prepared
        if unit is not None:
            state = rescaled(state, self.recursion.slots(), rescaling)
            earlier = None if earlier is None else earlier * unit[None]
        others = regressors and _observed(regressors.value, regressors.floor)
        observation = _observed(value, floor)._replace(earlier=earlier, regressors=others)
        state, reading = self.recursion.step(state, now, observation)
        if floor is not None:
            reading = reading._replace(defined=reading.defined & jnp.isfinite(floor)[None])
        return state, reading


def build(
    chart: AbstractChart, dtype: Any, steps: int | None = None, recursion: Recursion | None = None
) -> Machine:
    """The machine of a chart, ready to scan `steps` steps in `dtype`, or to stream without them.

    What does not depend on the data is worked out by NumPy in float64, unless it is being traced.
    """
    recursion = recursion or chart.recursion(dtype, steps)
    if traced(recursion):
        return Machine(Preparation.of(chart), cast(recursion, jnp.result_type(float)))
    machine = Machine(Preparation.of(chart), recursion)
    if steps is None or (steps > MAX_TABLE and np.dtype(dtype) == np.float64):
        return machine
    return tabulated(machine, dtype, steps)


def tabulated(machine: Machine, dtype: Any, steps: int) -> Machine:
    """The machine with the coefficients of all its steps made ahead, for blocks to share."""
    xp = namespace(machine)
    size, totals, pieces = 4096 if xp is np else steps, machine.recursion.totals(), []
    for first in range(1, steps + 1, size):
        t = xp.arange(first, min(first + size, steps + 1), dtype=np.int32)
        totals, rows = machine.coefficients(totals, t)
        pieces.append(cast(rows, dtype))
    table = jax.tree.map(lambda *rows: xp.concatenate(rows), *pieces)
    return Machine(machine.preparation, cast(machine.recursion, dtype), table)


def run(machine: Machine, prepared: Prepared, emit: Emit, carry: Tree) -> tuple[Tree, Tree]:
    """Scan the step over prepared series (steps, paths).

    `emit(carry, t, reading)` returns `(carry, output)`, as a scan's body does, and so does this.
    """
    chex.assert_rank(prepared.value, 2)
    (steps, paths), dtype = prepared.value.shape, prepared.value.dtype
    working = Machine(machine.preparation, cast(machine.recursion, dtype))
    recursion, earlier = working.recursion, None
    if recursion.lookback:
        longest = max(recursion.lookback)
        padded = jnp.pad(prepared.unscaled(), ((longest, 0), (0, 0)))
        earlier = jnp.stack([padded[longest - w :][:steps] for w in recursion.lookback], axis=1)

    def step(carries: Tree, inputs: Tree) -> Tree:
        now, (t, *data) = inputs
        state, reading = working.step(carries[0], now, *data)
        carry, output = emit(carries[1], t, reading)
        return (state, carry), output

    carries = (recursion.init(paths, dtype), carry)
    if machine.table is not None:
        inputs: Tree = (jnp.arange(1, steps + 1, dtype=jnp.int32), prepared, earlier)
        (_, carry), outputs = scan(step, carries, (machine.table, inputs), recursion.native)
        return carry, outputs

    @jax.checkpoint
    def chunk(outer: Tree, inputs: Tree) -> Tree:
        totals, rows = machine.coefficients(outer[0], inputs[0])
        carries, outputs = scan(step, outer[1], (cast(rows, dtype), inputs), recursion.native)
        return (totals, carries), outputs

    size = min(CHUNK, steps)
    total = -(-steps // size) * size

    def split(leaf: Array) -> Array:
        leaf = jnp.pad(leaf, ((0, total - steps),) + ((0, 0),) * (leaf.ndim - 1), mode="edge")
        return leaf.reshape(-1, size, *leaf.shape[1:])

    times = jnp.arange(1, total + 1, dtype=jnp.int32).reshape(-1, size)
    outer = (cast(machine.recursion.totals(), jnp.result_type(float)), carries)
    inputs = (times, *jax.tree.map(split, (prepared, earlier)))
    (_, (_, carry)), outputs = jax.lax.scan(chunk, outer, inputs)
    return carry, jax.tree.map(lambda leaf: leaf.reshape(total, *leaf.shape[2:])[:steps], outputs)


def shown(reading: Reading) -> Array:
    """The scores as users see them: NaN where they are not defined."""
    return jnp.where(reading.defined, reading.score, jnp.nan)


def scores(machine: Machine, prepared: Prepared) -> Array:
    """The scores (steps, channels, paths)."""
    return run(machine, prepared, lambda _, t, reading: (None, shown(reading)), None)[1]
