"""Prepare: from observations to what a chart's step takes, using the past only.

A chart with a degree gets increments, so that a level costs no digits. They are scaled by a power
of two, which is exact and keeps squares in range. The scale follows the largest increment so far,
and a state is brought to each new scale, so no first step and no outlier can overflow it.

With regressors, each time's data are (1 + regressors, paths), the series first. Each regressor is
prepared as the series is, but keeps its first scale, so that a state has only one unit to follow.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Slot
from jaxkpss.core.arrays import Array, Tree
from jaxkpss.core.host import Rounding
from jaxkpss.core.native import scan
from jaxkpss.engine.seasonal import Seasonal


class Prepared(NamedTuple):
    """Each array is (paths,) for one time, or (steps, paths). None stands for the plain case."""

    value: Array
    floor: Array = None  # not finite once a value was not; 0 if None
    unit: Array = None  # the factor by which the increment was scaled
    rescaling: Array = None  # this unit over the one before
    regressors: Any = None  # the same of them, on an axis before the paths

    def unscaled(self) -> Array:
        return self.value if self.unit is None else self.value / self.unit


class Past(NamedTuple):
    latest: Array  # the last observation
    scale: Array  # the unit; 0 until the series has moved
    rounding: Array  # the largest so far, scaled
    seasonal: Tree
    regressors: Any = None  # the same of them, on a first axis


def binary_scale(size: Array) -> Array:
    """A power of two near 1 / size, made from its exponent's bits."""
    kind = np.finfo(size.dtype)
    bits = jax.lax.bitcast_convert_type(size, f"int{kind.bits}")
    top = 2 * kind.maxexp - 3
    exponent = jnp.clip(top - (bits >> kind.nmant), 2, top - 1)
    return jax.lax.bitcast_convert_type(exponent << kind.nmant, size.dtype)


def drift(t: Array, degree: int) -> Array:
    """What a recursion's own rounding has added by time t, in units of eps · max |Y|.

    On a curved trend it rounds the slope the same way at each step, which adds up to about t / 100.
    `noise_floor` multiplies this, for a margin of six.
    """
    return t * (degree > 1) / 256


def noise_floor(rounding: Array) -> Array:
    """The mean square up to which residuals are only rounding, given its largest size so far."""
    return (16 * rounding) ** 2


def rescaled(state: Tree, slots: Tree, rescaling: Array) -> Tree:
    # Shaped once for each rank, so that reverse mode keeps few copies.
    factor = functools.cache(lambda rank: rescaling.reshape((1,) * (rank - 1) + (-1,)))

    def convert(leaf: Array, slot: Slot) -> Array:
        for _ in range(slot.power):  # one factor at a time: the square may overflow
            leaf = leaf * factor(leaf.ndim)
        return leaf

    return jax.tree.map(convert, state, slots)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Preparation:
    degree: int | None
    seasonal: Seasonal | None
    regressors: int = 0
    rescales: bool = True

    @classmethod
    def of(cls, chart: AbstractChart) -> "Preparation":
        season = chart.season()
        return cls(chart.degree, season and Seasonal(season), chart.regressors)

    @property
    def _of_regressor(self) -> "Preparation":
        return dataclasses.replace(self, regressors=0, rescales=False)

    def init(self, paths: int, dtype: Any) -> Past:
        zeros = jnp.zeros(paths, dtype)
        past = Past(zeros, zeros, zeros, self.seasonal and self.seasonal.init(paths, dtype))
        if not self.regressors:
            return past
        others = jax.tree.map(lambda leaf: jnp.stack([leaf] * self.regressors), past)
        return past._replace(regressors=others)

    def slots(self) -> Past:
        past = Past(
            latest=Slot("latest"),
            scale=Slot("scale"),
            rounding=Slot("rounding"),
            seasonal=self.seasonal and self.seasonal.slots(),
        )
        others = jax.tree.map(lambda slot: Slot(f"x.{slot.name}"), past)
        return past._replace(regressors=others if self.regressors else None)

    def step(self, past: Past, now: tuple[Array, Array, Rounding]) -> tuple[Past, Prepared]:
        """Take in (t, y, its rounding). From a y that is not finite on, no score is defined."""
        if not self.regressors:
            return self._step(past, now)
        t, y, rounding = now
        rounding = Rounding(*(jnp.broadcast_to(part, y.shape) for part in rounding))
        own, rest = (jax.tree.map(lambda a, k=k: a[k], (y, rounding)) for k in (0, slice(1, None)))
        others, x = jax.vmap(lambda past, data: self._of_regressor._step(past, (t, *data)))(
            past.regressors, rest
        )
        past, prepared = self._step(past, (t, *own))
        known = jnp.isfinite(x.floor)
        floor = jnp.where(functools.reduce(jnp.logical_and, known), prepared.floor, jnp.inf)
        x = Prepared(x.value, jnp.where(known, x.floor, 0))
        return past._replace(regressors=others), prepared._replace(floor=floor, regressors=x)

    def _step(self, past: Past, now: tuple[Array, Array, Rounding]) -> tuple[Past, Prepared]:
        t, y, rounding = now
        kind, known = jnp.finfo(y.dtype), jnp.isfinite(y)
        y = jnp.where(known, y, past.latest)  # so that no NaN enters a gradient
        if self.degree is None:
            floor = jnp.where(known, past.rounding, jnp.inf)
            return past._replace(latest=y, rounding=floor), Prepared(y, floor)
        increment = jnp.where(t > 1, jnp.clip(y - past.latest, kind.min, kind.max), 0)
        size, level = abs(jax.lax.stop_gradient(increment)), abs(jax.lax.stop_gradient(y))
        fitting = binary_scale(size)
        outgrown = (size > 0) & ((past.scale == 0) | ((fitting < past.scale) & self.rescales))
        scale = jnp.where(outgrown, fitting, past.scale)
        unit = jnp.where(scale > 0, scale, 1)
        rescaling = unit / jnp.where(past.scale > 0, past.scale, 1)
        relative = rounding.relative + kind.eps * drift(t.astype(y.dtype), self.degree)
        error = jnp.where(known, relative * (level * unit) + rounding.absolute * unit, jnp.inf)
        largest = jnp.maximum(past.rounding * rescaling, error)
        value, seasonal = increment * unit, past.seasonal
        if self.seasonal is not None:
            seasonal = rescaled(seasonal, self.seasonal.slots(), rescaling)
            seasonal, value = self.seasonal.step(seasonal, (t, value))
        prepared = Prepared(value, noise_floor(largest), unit, rescaling)
        return Past(y, scale, largest, seasonal), prepared

    def series(self, y: Array, rounding: Rounding) -> Prepared:
        """The step, over whole series (steps, paths). `rounding` broadcasts against them."""
        t = jnp.arange(1, len(y) + 1, dtype=jnp.int32)
        rounding = Rounding(*(jnp.broadcast_to(part, y.shape).astype(y.dtype) for part in rounding))
        past = self.init(y.shape[-1], y.dtype)
        return scan(self.step, past, (t, y, rounding), native=self.degree is not None)[1]

    def drawn(self, increments: Array, *regressors: Array) -> Prepared:
        """Simulated increments, which have a size near 1 and no rounding to allow for."""
        if regressors:
            x = jnp.stack([self.drawn(each).value for each in regressors], axis=1)
            return self.drawn(increments)._replace(regressors=Prepared(x))
        if self.degree is None:
            start = jnp.zeros_like(increments[0])
            return Prepared(scan(lambda y, step: (y + step,) * 2, start, increments)[1])
        return Prepared(increments if self.seasonal is None else self.seasonal.adjust(increments))
