"""Seasonal adjustment from past data only.

The swing at time t is Y_t less the mean of the last `period` observations. The adjusted series is
Y_t less the mean swing of its season so far. It starts at t = period, and a fixed seasonal pattern
of any size cancels from it exactly. So does a linear trend.

For a curved trend the swings drift. A second pass takes the swing of the swings, which cancels a
quadratic, and starts a cycle later. Or else only the latest swing is used: that is the moving
average, which keeps any polynomial a polynomial, but smooths the steps.

A mean of n swings that includes the latest shrinks what is left by a factor that changes from
cycle to cycle. The neutral form keeps √(1 − 1/n) times the swing's distance from the earlier mean:
a recursive residual, whose variance is that of the swing. It starts with the second cycle.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.base import Season, Slot
from jaxkpss.core.arrays import Array
from jaxkpss.core.loops import scan


class Seasons(NamedTuple):
    since: Array  # (period, paths): Y_t less the latest observation of each season
    swings: Array  # (period, paths): the mean swing of each season
    latest: Array  # (paths,): the amount taken off the latest observation
    second: tuple[Array, ...]  # for a second pass: `since` for the swings, and the latest swing


@jax.tree_util.register_static
@dataclass(frozen=True)
class Seasonal:
    season: Season

    def adjust(self, increments: Array) -> Array:
        """The step, over whole series (steps, paths)."""
        t = jnp.arange(1, len(increments) + 1, dtype=jnp.int32)
        start = self.init(increments.shape[1], increments.dtype)
        return scan(self.step, start, (t, increments), light=True)[1]

    def init(self, paths: int, dtype: Any) -> Seasons:
        zeros = jnp.zeros((self.season.period, paths), dtype)
        return Seasons(zeros, zeros, zeros[0], (zeros, zeros[0]) if self.season.passes == 2 else ())

    def slots(self) -> Seasons:
        second = Slot("seasonal.second.since", 1), Slot("seasonal.second.swing", 1)
        return Seasons(
            since=Slot("seasonal.since", 1),
            swings=Slot("seasonal.swings", 1),
            latest=Slot("seasonal.latest", 1),
            second=second if self.season.passes == 2 else (),
        )

    def step(self, state: Seasons, inputs: tuple[Array, Array]) -> tuple[Seasons, Array]:
        """From the time and the increment of Y to the increment of the adjusted series."""
        (t, increment), (period, averaged, passes, neutral) = inputs, self.season
        here = (jnp.arange(period, dtype=t.dtype) == t % period)[:, None]

        def swung(since: Array, increment: Array) -> tuple[Array, Array]:
            since = jnp.where(here, 0, since + increment[None])
            total = jnp.dot(jnp.full(period, 1, since.dtype), since, precision="highest")
            return since, total / period

        (since, swing), second = swung(state.since, increment), state.second
        if second:
            again, twice = swung(second[0], swing - second[1])
            second, swing = (again, swing), twice
        cycles = jnp.maximum((t - 1 - (period - 1) * passes) // period + 1, 1).astype(since.dtype)
        before = state.swings[t % period]
        mean = before + (swing - before) / (cycles if averaged else 1)
        taken = swing - (swing - before) * jnp.sqrt(1 - 1 / cycles) if neutral else mean
        adjusted = jnp.where(t > self.season.delay + 1, increment - (taken - state.latest), 0)
        return Seasons(since, jnp.where(here, mean[None], state.swings), taken, second), adjusted
