"""Keeps wild values, such as a code of −999, out of the filters.

A spike comes back, which is just what a reverting series does, and it inflates the filters'
variances unequally for hundreds of steps. So a walk's increment is cut to a bound once its size is
known, and while that is being learnt, an outlier makes the learning begin again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array, bounded

BOUND = 16.0  # deviations to which an increment is cut
SPREAD = 8.0  # largest over typical surprise, which ten Gaussian ones seldom pass


class Outliers(NamedTuple):
    cut: Array  # what has been cut off, and may yet come back
    largest: Array  # of the surprises that are being learnt from
    typical: Array  # their geometric mean
    count: Array


def init(shape: int | tuple[int, int], dtype: Any) -> Outliers:
    return Outliers(*[jnp.zeros(shape, dtype)] * 4)


def slots() -> Outliers:
    return Outliers(
        cut=Slot("outliers.cut", 1),
        largest=Slot("outliers.largest", 1),
        typical=Slot("outliers.typical", 1),
        count=Slot("outliers.count"),
    )


def tamed(state: Outliers, error: Array, deviation: Array, known: Array) -> tuple[Outliers, Array]:
    """What to take off an increment with this error, if its deviation is `known`."""
    bound = BOUND * deviation
    wild = known & (abs(error) > bound)
    # The way back from a spike is cut as the way there was, so that the level stays where it is.
    back = jnp.where(wild & (abs(error + state.cut) < abs(error)), state.cut, 0)
    taken = jnp.where(wild, error - bounded(error + back, -bound, bound), 0)
    return state._replace(cut=state.cut + taken), taken


def watched(
    state: Outliers, surprise: Array, learning: Array, last: Array
) -> tuple[Outliers, Array]:
    """Takes in a surprise, 0 if there is none. At the `last`, says whether to learn again."""
    size = abs(jax.lax.stop_gradient(surprise))
    counts = learning & (size > 0)
    count = state.count + counts.astype(size.dtype)
    before = jnp.where(state.typical > 0, state.typical, size)
    ratio = jnp.where(counts, size, 1) / jnp.where(counts, before, 1)
    typical = jnp.where(counts, before * ratio ** (1 / jnp.maximum(count, 1)), state.typical)
    largest = jnp.where(counts, jnp.maximum(state.largest, size), state.largest)
    kept = (jnp.where(last, 0, each) for each in (largest, typical, count))
    return Outliers(state.cut, *kept), last & (largest > SPREAD * typical)
