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

from jaxkpss.charts.base import AbstractChart, Slot, rescaled
from jaxkpss.core.arrays import Array, Tree
from jaxkpss.core.host import Rounding
from jaxkpss.core.loops import running_maximum, scan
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

    def spelt_out(self) -> "Prepared":
        """With an array wherever one may stand for the plain case."""
        zeros, x = jnp.zeros_like(self.value), self.regressors
        plain = (zeros, zeros + 1, zeros + 1)
        floor, unit, by = (b if a is None else a for a, b in zip(self[1:4], plain, strict=True))
        return Prepared(self.value, floor, unit, by, x and Prepared(*x.spelt_out()[:2]))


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


def _at_once(t: Array, y: Array, rounding: Rounding, degree: int) -> Prepared:
    """`Preparation._step` at all times, which a season's state would not allow."""

    def before(values: Array) -> Array:
        return jnp.concatenate([values[:1], values[:-1]])

    kind, known = jnp.finfo(y.dtype), jnp.isfinite(y)
    y = jnp.where(known, y, 0)
    increment = jnp.where(known & before(known), jnp.clip(y - before(y), kind.min, kind.max), 0)
    size, level = abs(jax.lax.stop_gradient(increment)), abs(jax.lax.stop_gradient(y))
    # In units of eps, or the rounding of very small data would underflow before it is scaled.
    relative = rounding.relative / kind.eps + drift(t.astype(y.dtype), degree)
    error = jnp.minimum(relative * level + rounding.absolute / kind.eps, kind.max)
    size, error = running_maximum((size, jnp.where(known, error, jnp.inf)))
    unit = jnp.where(size > 0, binary_scale(size), 1)
    floor = noise_floor(error * unit * kind.eps)
    return Prepared(increment * unit, floor, unit, unit / before(unit))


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
    def delay(self) -> int:
        return 0 if self.seasonal is None else self.seasonal.season.delay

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
        if self.degree is not None and self.seasonal is None and not self.regressors:
            return _at_once(t[:, None], y, rounding, self.degree)
        return scan(self.step, self.init(y.shape[-1], y.dtype), (t, y, rounding))[1]

    def drawn(self, increments: Array, *regressors: Array) -> Prepared:
        """Simulated increments, which have a size near 1 and no rounding to allow for."""
        if regressors:
            x = jnp.stack([self.drawn(each).value for each in regressors], axis=1)
            return self.drawn(increments)._replace(regressors=Prepared(x))
        if self.degree is None:
            zeros = jnp.zeros_like(increments[0])
            return Prepared(scan(lambda y, step: (y + step,) * 2, zeros, increments, light=True)[1])
        return Prepared(increments if self.seasonal is None else self.seasonal.adjust(increments))
