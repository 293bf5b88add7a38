"""From observations to what a chart's step takes, using the past only.

A chart that is blind to a trend gets increments, so that a level costs no digits. They are
multiplied by a unit, a power of two, which is exact and keeps squares in range. The unit follows
the largest increment so far, and a state is rescaled with it, so no outlier can overflow it.

With regressors, each time's data are (1 + regressors, paths), the series first. Each regressor is
prepared as the series is, but keeps its first unit, so that a state has only one unit to follow.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Clock, Regressors
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.slots import Slot, rescale
from jaxkpss.core.host import Rounding
from jaxkpss.core.loops import scan
from jaxkpss.core.types import Array, DType, Floats, PerPath, Series, Tree
from jaxkpss.engine.seasonal import Seasonal, Seasons

ROUNDING_UNITS = 16  # of a value's last digit, up to which a residual is only rounding


class Prepared(NamedTuple):
    """Each array is (paths,) for one time, or (steps, paths). Simulated data have only a value."""

    value: Floats
    floor: Floats | None = None  # the mean square that is only rounding; infinite after a NaN
    unit: Floats | None = None  # the factor by which the increment was multiplied
    rescaling: Floats | None = None  # this unit over the one before
    regressors: Regressors | None = None
    clock: Clock | None = None

    @classmethod
    def simulated(cls, values: Floats, series_axis: int) -> "Prepared":
        """Such values have a size near 1 and no rounding. Only several series have that axis."""
        if values.ndim == series_axis + 1:
            return cls(values)
        y, x = jnp.split(values, [1], series_axis)
        return cls(y.squeeze(series_axis), regressors=Regressors(x, jnp.zeros_like(x)))

    def unscaled(self) -> Floats:
        return self.value if self.unit is None else self.value / self.unit


class Past(NamedTuple):
    """What the preparation keeps of the observations so far."""

    latest: PerPath  # the last observation
    unit: PerPath  # 0 until the series has moved
    rounding: PerPath  # the largest so far, times the unit
    seasonal: Seasons | None
    regressors: Tree = None  # the same of them, on a first axis


def binary_scale(size: Floats) -> Floats:
    """A power of two near 1 / size, made from its exponent's bits."""
    kind = np.finfo(size.dtype)
    bits = jax.lax.bitcast_convert_type(size, f"int{kind.bits}")
    top = 2 * kind.maxexp - 3
    exponent = jnp.clip(top - (bits >> kind.nmant), 2, top - 1)
    return jax.lax.bitcast_convert_type(exponent << kind.nmant, size.dtype)


def accumulated_rounding(t: Array, degree: int) -> Floats:
    """What a recursion's own rounding has added by time t, in units of eps · max |Y|.

    On a curved trend it rounds the slope the same way at each step, which adds up to about t / 100.
    `noise_floor` multiplies this, for a margin of six.
    """
    return t * (degree > 1) / 256


def noise_floor(rounding: Floats) -> Floats:
    """The mean square up to which residuals are only rounding, given its largest size so far."""
    return (ROUNDING_UNITS * rounding) ** 2


def _difference(later: Floats, earlier: Floats) -> Floats:
    """It stays finite."""
    kind = jnp.finfo(later.dtype)
    return jnp.clip(later - earlier, kind.min, kind.max)


def _size(values: Floats) -> jax.Array:
    return jnp.abs(jax.lax.stop_gradient(values))


def _without_a_loop(t: Array, y: Series, rounding: Rounding, degree: int) -> Prepared:
    """`Preparation.step` at all times, for a series with neither a season nor regressors."""

    def previous(values: Series) -> Series:
        return jnp.concatenate([values[:1], values[:-1]])

    kind = jnp.finfo(y.dtype)
    known = jnp.isfinite(y)
    y = jnp.where(known, y, 0)
    increment = jnp.where(known & previous(known), _difference(y, previous(y)), 0)
    largest = jax.lax.cummax(_size(increment))
    unit = jnp.where(largest > 0, binary_scale(largest), 1)

    # In units of eps, or the rounding of very small data would underflow before it is scaled.
    relative = rounding.relative / kind.eps + accumulated_rounding(t.astype(y.dtype), degree)
    error = jnp.minimum(relative * _size(y) + rounding.absolute / kind.eps, kind.max)
    largest_error = jax.lax.cummax(jnp.where(known, error, jnp.inf))
    floor = noise_floor(largest_error * unit * kind.eps)
    return Prepared(increment * unit, floor, unit, unit / previous(unit))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Preparation:
    degree: int | None  # None passes the observations on as they are
    seasonal: Seasonal | None
    regressors: int = 0
    keeps_first_unit: bool = False

    @classmethod
    def of(cls, chart: AbstractChart) -> "Preparation":
        season = chart.season()
        return cls(chart.blind_to, None if season is None else Seasonal(season), chart.regressors)

    @property
    def delay(self) -> int:
        return 0 if self.seasonal is None else self.seasonal.season.delay

    def init(self, paths: int, dtype: DType) -> Past:
        zeros = jnp.zeros(paths, dtype)
        seasons = None if self.seasonal is None else self.seasonal.init(paths, dtype)
        past = Past(zeros, zeros, zeros, seasons)
        if not self.regressors:
            return past
        of_each = jax.tree.map(lambda leaf: jnp.stack([leaf] * self.regressors), past)
        return past._replace(regressors=of_each)

    def slots(self) -> Tree:
        seasons = None if self.seasonal is None else self.seasonal.slots()
        past = Past._make([Slot("latest"), Slot("scale"), Slot("rounding"), seasons, None])
        if not self.regressors:
            return past
        return past._replace(regressors=jax.tree.map(lambda slot: Slot(f"x.{slot.name}"), past))

    def _next_unit(self, unit: PerPath, increment: PerPath) -> PerPath:
        """The first move sets it, and a larger one lowers it."""
        fitting = binary_scale(_size(increment))
        outgrown = (fitting < unit) & (not self.keeps_first_unit)
        return jnp.where((increment != 0) & ((unit == 0) | outgrown), fitting, unit)

    def step_of_one(
        self, past: Past, t: Array, y: PerPath, rounding: Rounding
    ) -> tuple[Past, Prepared]:
        known = jnp.isfinite(y)
        y = jnp.where(known, y, past.latest)  # so that no NaN enters a gradient
        if self.degree is None:
            floor = jnp.where(known, past.rounding, jnp.inf)
            return past._replace(latest=y, rounding=floor), Prepared(y, floor)

        increment = jnp.where(t > 1, _difference(y, past.latest), 0)
        unit_or_zero = self._next_unit(past.unit, increment)
        unit = jnp.where(unit_or_zero > 0, unit_or_zero, 1)
        rescaling = unit / jnp.where(past.unit > 0, past.unit, 1)

        own = jnp.finfo(y.dtype).eps * accumulated_rounding(t.astype(y.dtype), self.degree)
        error = (rounding.relative + own) * (_size(y) * unit) + rounding.absolute * unit
        largest_error = jnp.maximum(past.rounding * rescaling, jnp.where(known, error, jnp.inf))

        value: PerPath = increment * unit
        seasons = past.seasonal
        if self.seasonal is not None:
            rescaled = rescale(seasons, self.seasonal.slots(), rescaling)
            seasons, value = self.seasonal.step(rescaled, (t, value))
        prepared = Prepared(value, noise_floor(largest_error), unit, rescaling)
        return Past(y, unit_or_zero, largest_error, seasons), prepared

    def step(self, past: Past, now: tuple[Array, Floats, Rounding]) -> tuple[Past, Prepared]:
        """Takes in (t, the data, their rounding). No score is defined once one is not finite."""
        t, data, rounding = now
        if not self.regressors:
            return self.step_of_one(past, t, data, rounding)

        rounding = Rounding(*(jnp.broadcast_to(part, data.shape) for part in rounding))
        of_y = jax.tree.map(lambda rows: rows[0], (data, rounding))
        of_x = jax.tree.map(lambda rows: rows[1:], (data, rounding))
        for_x = dataclasses.replace(self, regressors=0, keeps_first_unit=True)
        x_past, x = jax.vmap(for_x.step_of_one, (0, None, 0, 0))(past.regressors, t, *of_x)
        past, y = self.step_of_one(past, t, *of_y)

        assert x.floor is not None and y.floor is not None
        x_known = jnp.isfinite(x.floor)
        prepared = y._replace(
            floor=jnp.where(functools.reduce(jnp.logical_and, x_known), y.floor, jnp.inf),
            regressors=Regressors(x.value, jnp.where(x_known, x.floor, 0)),
        )
        return past._replace(regressors=x_past), prepared

    def series(self, data: Floats, rounding: Rounding) -> Prepared:
        """`step` over whole series, with time first. `rounding` broadcasts against them."""
        t = jnp.arange(1, len(data) + 1, dtype=jnp.int32)
        parts = (jnp.broadcast_to(part, data.shape).astype(data.dtype) for part in rounding)
        rounding = Rounding(*parts)
        if self.degree is not None and self.seasonal is None and not self.regressors:
            return _without_a_loop(t[:, None], data, rounding, self.degree)
        return scan(self.step, self.init(data.shape[-1], data.dtype), (t, data, rounding))[1]

    def adjusted(self, increments: Floats) -> Floats:
        """Simulated ones (steps, *series, paths), without their season."""
        if self.seasonal is None:
            return increments
        return self.seasonal.adjust(increments.reshape(len(increments), -1)).reshape(
            increments.shape
        )
