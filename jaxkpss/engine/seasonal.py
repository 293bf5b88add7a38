"""Seasonal adjustment from past data only.

The swing at time t is Y_t less the mean of the last `period` observations. The adjusted series is
Y_t less the mean swing of its season so far. It starts at t = period, and a fixed seasonal pattern
of any size cancels from it exactly. So does a linear trend.

For a curved trend the swings drift. A second pass takes the swing of the swings, which cancels a
quadratic, and starts a cycle later. Or else only the latest swing is used: that is the moving
average, which keeps any polynomial a polynomial, but smooths the steps.

A mean of n swings that includes the latest shrinks what is left by a factor that changes from
cycle to cycle. To keep the variance, √(1 − 1/n) times the swing's distance from the earlier mean is
left instead: a recursive residual. That starts with the second cycle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from jaxkpss.charts.base import Season
from jaxkpss.charts.slots import Slot
from jaxkpss.core.loops import scan
from jaxkpss.core.types import Array, DType, PerPath, Series, Tree

BySeason = Float[Array, "period paths"]


class SecondPass(NamedTuple):
    rises: BySeason  # of the first pass' swings
    first_swing: PerPath  # the latest of those


class Seasons(NamedTuple):
    rises: BySeason  # Y_t less the latest observation of each season
    mean_swings: BySeason
    taken_off: PerPath  # from the latest observation
    second: SecondPass | None


def _swing(
    rises: BySeason, increment: PerPath, is_this_season: Bool[Array, "period 1"]
) -> tuple[BySeason, PerPath]:
    """The new rises, and their mean, which is the swing."""
    rises = jnp.where(is_this_season, 0, rises + increment[None])
    total = jnp.dot(jnp.full(len(rises), 1, rises.dtype), rises, precision="highest")
    return rises, total / len(rises)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Seasonal:
    season: Season

    def init(self, paths: int, dtype: DType) -> Seasons:
        zeros = jnp.zeros((self.season.period, paths), dtype)
        second = SecondPass(zeros, zeros[0]) if self.season.passes == 2 else None
        return Seasons(zeros, zeros, zeros[0], second)

    def slots(self) -> Tree:
        def named(*names: str) -> list[Slot]:
            return [Slot(f"seasonal.{name}", 1) for name in names]

        second = SecondPass._make(named("second.since", "second.swing"))
        first = named("since", "swings", "latest")
        return Seasons._make([*first, second if self.season.passes == 2 else None])

    def step(self, state: Seasons, inputs: tuple[Array, PerPath]) -> tuple[Seasons, PerPath]:
        """From the time and the increment of Y to the increment of the adjusted series."""
        t, increment = inputs
        period, averaged, passes, keeps_variance = self.season
        is_this_season = (jnp.arange(period, dtype=t.dtype) == t % period)[:, None]

        rises, swing = _swing(state.rises, increment, is_this_season)
        second = state.second
        if second is not None:
            first_swing = swing
            its_rises, swing = _swing(second.rises, swing - second.first_swing, is_this_season)
            second = SecondPass(its_rises, first_swing)

        cycles = jnp.maximum((t - 1 - (period - 1) * passes) // period + 1, 1).astype(rises.dtype)
        earlier_mean = state.mean_swings[t % period]
        mean = earlier_mean + (swing - earlier_mean) / (cycles if averaged else 1)
        taken_off = mean
        if keeps_variance:
            taken_off = swing - (swing - earlier_mean) * jnp.sqrt(1 - 1 / cycles)

        adjusted = increment - (taken_off - state.taken_off)
        mean_swings = jnp.where(is_this_season, mean[None], state.mean_swings)
        state = Seasons(rises, mean_swings, taken_off, second)
        return state, jnp.where(t > self.season.delay + 1, adjusted, 0)

    def adjust(self, increments: Series) -> Series:
        """`step` over whole series."""
        t = jnp.arange(1, len(increments) + 1, dtype=jnp.int32)
        start = self.init(increments.shape[1], increments.dtype)
        return scan(self.step, start, (t, increments), cheap=True)[1]
