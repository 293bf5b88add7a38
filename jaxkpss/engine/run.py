"""Runs a chart on prepared series: the one way from data to scores.

Host data, JAX arrays and `tune` all come here with some series side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import chex
import jax
import jax.numpy as jnp

from jaxkpss.charts.arithmetic import Blocks, Observation, Reading, Recursion, WholeSeries
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.slots import rescale
from jaxkpss.core import xla
from jaxkpss.core.arrays import cast, in_groups
from jaxkpss.core.loops import scan
from jaxkpss.core.types import Array, DType, Floats, Scores, Series, Times, Tree
from jaxkpss.engine.prepare import Preparation, Prepared

CHECKPOINT = 64  # steps of a recursion that reverse mode redoes at a time


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scorer:
    """All that turns a chart's data into its scores."""

    preparation: Preparation
    form: Recursion | Blocks

    @classmethod
    def of(
        cls, chart: AbstractChart, dtype: DType, steps: int, form: Recursion | Blocks | None = None
    ) -> "Scorer":
        """For series of so many steps, with the chart's fastest form by default.

        What does not depend on the data is computed by NumPy in float64, unless it is being traced.
        """
        form = form or chart.blocks(dtype, max(1, steps - chart.delay)) or chart.recursion(dtype)
        return cls(Preparation.of(chart), cast(form, dtype))

    def for_paths(self, numbers: Array, key: Tree = None) -> "Scorer":
        if isinstance(self.form, Blocks):
            return Scorer(self.preparation, self.form.for_paths(numbers, key))
        return self


def _while_finite(reading: Reading, floor: Floats | None) -> Reading:
    """The floor is infinite once a value was not finite, and no score is defined from then on."""
    if floor is None:
        return reading
    return reading._replace(defined=reading.defined & jnp.isfinite(floor)[..., None, :])


def step(
    recursion: Recursion, state: Tree, now: Tree, prepared: Prepared, earlier: Array | None = None
) -> tuple[Tree, Reading]:
    """One time. `earlier` holds the unscaled values at the recursion's lookbacks."""
    if prepared.unit is not None and prepared.rescaling is not None:
        state = rescale(state, recursion.slots(), prepared.rescaling)
        earlier = None if earlier is None else earlier * prepared.unit[None]
    floor = jnp.zeros_like(prepared.value) if prepared.floor is None else prepared.floor
    observation = Observation(prepared.value, floor, earlier, prepared.regressors, prepared.clock)
    state, reading = recursion.step(state, now, observation)
    return state, _while_finite(reading, prepared.floor)


def advance(
    recursion: Recursion, state: Tree, times: Times, prepared: Prepared
) -> tuple[Tree, Reading]:
    """`step` through these times, for a recursion without coefficients or lookbacks."""
    chex.assert_equal_shape_prefix([times, prepared.value], 1)

    def one(state: Tree, inputs: tuple[Times, Prepared]) -> tuple[Tree, Reading]:
        if recursion.heavy and prepared.value.shape[-1] > 1:
            # A pass that slices its own inputs is not vectorised.
            inputs = xla.fusion_barrier(lambda same: same)(inputs)
        return step(recursion, state, *inputs)

    return scan(one, state, (times[:, None], prepared), recursion, cheap=not recursion.heavy)


def _step_by_step(recursion: Recursion, delay: int, prepared: Prepared) -> Reading:
    steps, paths = prepared.value.shape
    # Until a seasonally adjusted series begins, the first step is repeated, which does nothing.
    times = jnp.maximum(jnp.arange(1, steps + 1, dtype=jnp.int32) - delay, 1)
    stretches = jax.tree.map(lambda leaf: in_groups(leaf, CHECKPOINT, "edge"), (times, prepared))
    stretch = jax.checkpoint(lambda state, inputs: advance(recursion, state, *inputs))
    _, reading = scan(stretch, recursion.init(paths, prepared.value.dtype), stretches, recursion)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:steps], reading)


def _units_for_blocks(rescaling: Series) -> Series:
    """A block has one unit for all its times. A step that leaves the past below its rounding
    might as well be only so large, which keeps both within range."""
    smallest = 2.0 ** (-jnp.finfo(rescaling.dtype).nmant - 9)
    return jnp.cumprod(jnp.maximum(rescaling, smallest), axis=0)


def _all_at_once(
    readings_of: Callable[[WholeSeries], Reading], delay: int, series: WholeSeries
) -> Reading:
    """For a form that takes whole series, from the end of the seasonal delay on."""
    delay = min(delay, len(series.value) - 1)
    reading = readings_of(jax.tree.map(lambda leaf: leaf[delay:], series))
    reading = jax.tree.map(lambda leaf: jnp.pad(leaf, ((delay, 0), (0, 0), (0, 0))), reading)
    return _while_finite(reading, series.floor)


def readings(scorer: Scorer, prepared: Prepared) -> Reading:
    """At all times."""
    chex.assert_rank(prepared.value, 2)
    delay = scorer.preparation.delay
    if isinstance(scorer.form, Recursion):
        found = _step_by_step(scorer.form, delay, prepared)
    else:
        unit = None if prepared.rescaling is None else _units_for_blocks(prepared.rescaling)
        series = WholeSeries(
            prepared.value, prepared.floor, unit, prepared.regressors, prepared.clock
        )
        found = _all_at_once(scorer.form.readings, delay, series)
    chex.assert_shape(found.score, (len(prepared.value), None, prepared.value.shape[1]))
    return found


def nan_if_undefined(reading: Reading) -> Floats:
    """The scores as users see them."""
    return jnp.where(reading.defined, reading.score, jnp.nan)


def scores(scorer: Scorer, prepared: Prepared) -> Scores:
    return nan_if_undefined(readings(scorer, prepared))


def scores_by_definition(chart: AbstractChart, prepared: Prepared) -> Scores:
    series = WholeSeries(prepared.value, prepared.floor, prepared.unit, prepared.regressors)
    return nan_if_undefined(_all_at_once(chart.definition, chart.delay, series))
