"""Step: a chart's recursion at one time, and its scores over whole series."""

import functools
from dataclasses import dataclass
from typing import Any

import chex
import jax
import jax.numpy as jnp

from jaxkpss.charts.base import (
    AbstractChart,
    Blocks,
    Observation,
    Reading,
    Recursion,
    Take,
    Whole,
    rescaled,
)
from jaxkpss.core.arrays import Array, Tree, cast, grouped
from jaxkpss.core.loops import scan
from jaxkpss.core.native import apart, in_own_program, may_mark, one_routine
from jaxkpss.engine.prepare import Preparation, Prepared

MARKED_REGRESSORS = 1  # the most with which a loop is marked; the sweep compiles each such shape
CHUNK = 64  # steps of a recursion whose residuals reverse mode keeps at a time


def _observed(value: Array, floor: Array) -> Observation:
    return Observation(value, jnp.zeros_like(value) if floor is None else floor, None)


def _while_finite(reading: Reading, floor: Array) -> Reading:
    if floor is None:
        return reading
    return reading._replace(defined=reading.defined & jnp.isfinite(floor)[..., None, :])


def marks(form: Any, regressors: int) -> bool:
    """Whether a CPU's loop over a lone series is marked."""
    return form.native and regressors <= MARKED_REGRESSORS and may_mark()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Machine:
    preparation: Preparation
    recursion: Any  # a `Recursion`, or for whole series `Blocks`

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
        return state, _while_finite(reading, floor)


def build(
    chart: AbstractChart, dtype: Any, steps: int, form: Recursion | Blocks | None = None
) -> Machine:
    """The machine for series of `steps` steps in `dtype`, with the chart's own form by default.

    What does not depend on the data is worked out by NumPy in float64, unless it is being traced.
    """
    form = form or chart.blocks(dtype, max(1, steps - chart.delay)) or chart.recursion(dtype)
    return Machine(Preparation.of(chart), cast(form, dtype))


def _in_blocks(machine: Machine, prepared: Prepared) -> Reading:
    delay = min(machine.preparation.delay, len(prepared.value) - 1)
    unit = prepared.rescaling
    if unit is not None:
        # A block has one unit. A step that leaves the past below its rounding might as well be
        # only so large, which keeps both within range.
        unit = jnp.cumprod(jnp.maximum(unit, 2.0 ** (-jnp.finfo(unit.dtype).nmant - 9)), axis=0)
    whole = Whole(prepared.value, prepared.floor, unit)
    reading = machine.recursion.readings(jax.tree.map(lambda a: a[delay:], whole))
    reading = jax.tree.map(lambda leaf: jnp.pad(leaf, ((delay, 0), (0, 0), (0, 0))), reading)
    return _while_finite(reading, prepared.floor)


def _chunk(machine: Machine, state: Tree, inputs: tuple[Array, Prepared]) -> tuple[Tree, Reading]:
    heavy = machine.recursion.native

    def step(state: Tree, now: tuple[Array, Prepared]) -> tuple[Tree, Reading]:
        if heavy and len(now[1].value) > 1:  # a pass that slices its own inputs is not vectorised
            now = apart(now[0][0] > 0, lambda: now)
        return machine.step(state, *now, None)

    return scan(step, state, inputs, machine, light=not heavy)


def _in_steps(machine: Machine, prepared: Prepared) -> Reading:
    """For a recursion without coefficients or lookbacks."""
    (steps, paths), dtype = prepared.value.shape, prepared.value.dtype
    recursion, chunk = machine.recursion, _chunk
    t = jnp.arange(1, steps + 1, dtype=jnp.int32)[:, None] - machine.preparation.delay
    if marks(recursion, machine.preparation.regressors) and paths == 1 and in_own_program():
        chunk, prepared = functools.partial(one_routine, _chunk), prepared.spelt_out()

    turn = jax.checkpoint(functools.partial(chunk, machine))
    inputs = jax.tree.map(lambda leaf: grouped(leaf, CHUNK, "edge"), (jnp.maximum(t, 1), prepared))
    reading = scan(turn, recursion.init(paths, dtype), inputs, recursion)[1]
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:steps], reading)


def run(machine: Machine, prepared: Prepared) -> Reading:
    """The readings (steps, channels, paths) of prepared series (steps, paths)."""
    chex.assert_rank(prepared.value, 2)
    return (_in_blocks if isinstance(machine.recursion, Blocks) else _in_steps)(machine, prepared)


def fold(machine: Machine, prepared: Prepared, take: Take, carry: Tree) -> Tree:
    """The carry once it has taken the readings of simulated series, which need not be kept."""
    if not isinstance(machine.recursion, Blocks):
        times = jnp.arange(1, len(prepared.value) + 1, dtype=jnp.int32)
        return take(carry, times, _in_steps(machine, prepared))
    delay = machine.preparation.delay
    whole = Whole(prepared.value[delay:], None, None)
    return machine.recursion.fold(whole, lambda kept, t, now: take(kept, t + delay, now), carry)


def shown(reading: Reading) -> Array:
    """The scores as users see them: NaN where they are not defined."""
    return jnp.where(reading.defined, reading.score, jnp.nan)


def scores(machine: Machine, prepared: Prepared) -> Array:
    """The scores (steps, channels, paths)."""
    return shown(run(machine, prepared))
