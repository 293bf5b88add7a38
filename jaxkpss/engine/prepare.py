"""Prepare: from observations to what a chart's step takes, using the past only.

A chart with a degree gets increments, so that a level costs no digits. They are scaled by a power
of two, which is exact and keeps squares in range. The scale follows the largest increment so far,
and a state is brought to each new scale, so no first step and no outlier can overflow it.
"""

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

    def unscaled(self) -> Array:
        return self.value if self.unit is None else self.value / self.unit


class Past(NamedTuple):
    latest: Array  # the last observation
    scale: Array  # the unit; 0 until the series has moved
    rounding: Array  # the largest so far, scaled
    seasonal: Tree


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

    @classmethod
    def of(cls, chart: AbstractChart) -> "Preparation":
        season = chart.season()
        return cls(chart.degree, season and Seasonal(season))

    def init(self, paths: int, dtype: Any) -> Past:
        zeros = jnp.zeros(paths, dtype)
        return Past(zeros, zeros, zeros, self.seasonal and self.seasonal.init(paths, dtype))

    def slots(self) -> Past:
        return Past(
            latest=Slot("latest"),
            scale=Slot("scale"),
            rounding=Slot("rounding"),
            seasonal=self.seasonal and self.seasonal.slots(),
        )

    def step(self, past: Past, now: tuple[Array, Array, Rounding]) -> tuple[Past, Prepared]:
        """Take in (t, y, its rounding). From a y that is not finite on, no score is defined."""
        t, y, rounding = now
        kind, known = jnp.finfo(y.dtype), jnp.isfinite(y)
        y = jnp.where(known, y, past.latest)  # so that no NaN enters a gradient
        if self.degree is None:
            floor = jnp.where(known, past.rounding, jnp.inf)
            return past._replace(latest=y, rounding=floor), Prepared(y, floor)
        increment = jnp.where(t > 1, jnp.clip(y - past.latest, kind.min, kind.max), 0)
        size, level = abs(jax.lax.stop_gradient(increment)), abs(jax.lax.stop_gradient(y))
        fitting = binary_scale(size)
        outgrown = (size > 0) & ((past.scale == 0) | (fitting < past.scale))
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
        past = self.init(y.shape[1], y.dtype)
        return scan(self.step, past, (t, y, rounding), native=self.degree is not None)[1]

    def drawn(self, increments: Array) -> Prepared:
        """Simulated increments, which have a size near 1 and no rounding to allow for."""
        if self.degree is None:
            start = jnp.zeros_like(increments[0])
            return Prepared(scan(lambda y, step: (y + step,) * 2, start, increments)[1])
        return Prepared(increments if self.seasonal is None else self.seasonal.adjust(increments))
