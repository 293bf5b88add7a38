"""Keeps outliers, such as a code of −999, out of the filters.

A spike comes back, which is just what a reverting series does, and it inflates the filters'
variances unequally for hundreds of steps. So a walk's increment is cut to a bound once its size is
known. While that size is being learnt, an outlier makes the burn-in begin again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.evidence.models import GROSS_OUTLIER, OUTLIER_IN_BURN_IN
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import DType, Flags, Floats, Tree


class Outliers(NamedTuple):
    cut: Floats  # what has been cut off in all, and may yet come back
    largest: Floats  # of the surprises in the burn-in
    typical: Floats  # their geometric mean
    number: Floats  # of them


def init(shape: int | tuple[int, int], dtype: DType) -> Outliers:
    return Outliers(*[jnp.zeros(shape, dtype)] * 4)


def slots() -> Tree:
    sizes = [Slot(f"outliers.{name}", 1) for name in ("cut", "largest", "typical")]
    return Outliers._make([*sizes, Slot("outliers.count")])


def winsorise(
    state: Outliers, error: Floats, deviation: Floats, wanted: Flags
) -> tuple[Outliers, Floats]:
    """What to take off an increment so that its error is within `GROSS_OUTLIER` deviations."""
    bound = GROSS_OUTLIER * deviation
    is_outlier = wanted & (jnp.abs(error) > bound)
    # The way back from a spike is cut as the way there was, so that the level stays where it is.
    comes_back = is_outlier & (jnp.abs(error + state.cut) < jnp.abs(error))
    kept = clip(error + jnp.where(comes_back, state.cut, 0), -bound, bound)
    cut = jnp.where(is_outlier, error - kept, 0)
    return state._replace(cut=state.cut + cut), cut


def _geometric_mean(earlier: Floats, size: Floats, number: Floats, counts: Flags) -> Floats:
    """Of `number` sizes, from that of all but the latest."""
    earlier_or_own = jnp.where(earlier > 0, earlier, size)
    ratio = jnp.where(counts, size, 1) / jnp.where(counts, earlier_or_own, 1)
    return jnp.where(counts, earlier_or_own * ratio ** (1 / jnp.maximum(number, 1)), earlier)


def screen_burn_in(
    state: Outliers, surprise: Floats, in_burn_in: Flags, is_last: Flags
) -> tuple[Outliers, Flags]:
    """Takes in a surprise, or 0 for none. At the burn-in's end, says whether one was an outlier."""
    size = jnp.abs(jax.lax.stop_gradient(surprise))
    counts = in_burn_in & (size > 0)
    number = state.number + counts.astype(size.dtype)
    typical = _geometric_mean(state.typical, size, number, counts)
    largest = jnp.where(counts, jnp.maximum(state.largest, size), state.largest)
    had_outlier = is_last & (largest > OUTLIER_IN_BURN_IN * typical)
    afresh = (jnp.where(is_last, 0, each) for each in (largest, typical, number))
    return Outliers(state.cut, *afresh), had_outlier
