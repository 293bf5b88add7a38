"""Seasonal adjustment from past data only.

The swing at time t is Y_t less the mean of the last `period` observations. The adjusted series is
Y_t less the mean swing of its season so far. It starts at t = period, and a fixed seasonal pattern
of any size cancels from it exactly. So does a linear trend. For a curved trend the swings drift,
and only the latest is used: that is the moving average, which keeps a polynomial a polynomial.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array
from jaxkpss.core.native import scan


class Seasons(NamedTuple):
    since: Array  # (period, paths): Y_t less the latest observation of each season
    swings: Array  # (period, paths): the mean swing of each season
    latest: Array  # (paths,): the amount taken off the latest observation


@jax.tree_util.register_static
@dataclass(frozen=True)
class Seasonal:
    period: int
    averaged: bool

    def adjust(self, increments: Array) -> Array:
        """The step, over whole series (steps, paths)."""
        t = jnp.arange(1, len(increments) + 1, dtype=jnp.int32)
        return scan(self.step, self.init(increments.shape[1], increments.dtype), (t, increments))[1]

    def init(self, paths: int, dtype: Any) -> Seasons:
        zeros = jnp.zeros((self.period, paths), dtype)
        return Seasons(zeros, zeros, zeros[0])

    def slots(self) -> Seasons:
        return Seasons(
            since=Slot("seasonal.since", 1),
            swings=Slot("seasonal.swings", 1),
            latest=Slot("seasonal.latest", 1),
        )

    def step(self, state: Seasons, inputs: tuple[Array, Array]) -> tuple[Seasons, Array]:
        """From the time and the increment of Y to the increment of the adjusted series."""
        t, increment = inputs
        season = t % self.period
        here = (jnp.arange(self.period, dtype=t.dtype) == season)[:, None]
        since = jnp.where(here, 0, state.since + increment[None])
        swing = jnp.dot(jnp.full(self.period, 1, since.dtype), since, precision="highest")
        cycles = jnp.maximum(t // self.period, 1).astype(since.dtype) if self.averaged else 1
        before = state.swings[season]
        latest = before + (swing / self.period - before) / cycles
        adjusted = jnp.where(t > self.period, increment - (latest - state.latest), 0)
        return Seasons(since, jnp.where(here, latest[None], state.swings), latest), adjusted
