"""A variance ratio, which is not defined where its denominator is only rounding."""

import jax.numpy as jnp

from jaxkpss.charts.arithmetic import Reading, WholeSeries
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import Floats, PerPath

# A sum of squares that is this power of eps below the terms that it came from is their rounding.
CANCELLATION = 0.6


def variance_ratio(numerator: Floats, mean_square: Floats, floor: Floats | None) -> Floats:
    """Infinity stands for a ratio that is not defined. Gradients stay finite."""
    undefined = mean_square <= (0 if floor is None else floor)
    score = clip(numerator, 0) / jnp.where(undefined, 1, mean_square)
    return jnp.where(undefined, jnp.inf, score)


def as_reading(ratios: Floats) -> Reading:
    return Reading(ratios, ratios != jnp.inf)


def unless_cancelled(rss: Floats, largest_term: Floats) -> Floats:
    """A residual sum of squares, or 0 if it is only what a subtraction has left."""
    rounding = float(jnp.finfo(rss.dtype).eps) ** CANCELLATION * largest_term
    return jnp.where(rss <= rounding, 0, rss)


def in_one_unit(block: WholeSeries) -> tuple[WholeSeries, PerPath | None]:
    """A run of times in the unit of its smallest steps, if squares stay finite; and the unit."""
    if block.unit is None or block.floor is None:
        return block, None
    widest_range = 2.0 ** (jnp.finfo(block.unit.dtype).maxexp // 4)
    common = jnp.minimum(block.unit.max(axis=0), block.unit[-1] * widest_range)
    factor = common[None] / block.unit
    return WholeSeries(block.value * factor, block.floor * factor * factor), common
