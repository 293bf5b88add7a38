"""The filters' posterior probabilities, by Shiryaev's (1963) recursion for the odds of a change.

A probability is a model's posterior probability. The null is the walks, or else the reverting
filters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.charts.evidence import models
from jaxkpss.charts.evidence.filters import divide, for_all_filters, of_walks
from jaxkpss.charts.evidence.models import MILD, RATES, TINY, WALK, PerFilter
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import Array, DType, PathFlags, PerPath


class Entries(NamedTuple):
    """The probability that each kind of change brings to each filter."""

    reverting: PerFilter  # from the walk of the same step model
    walking: PerFilter  # from the reverting filters of the same step model
    mild: PerFilter  # from all walks, to those with mild steps


def _sum(values: PerFilter, axis: int) -> PerFilter:
    """Unrolled, so that XLA fuses the sum with its inputs. It keeps the axis."""
    first, *rest = (
        jax.lax.slice_in_dim(values, k, k + 1, axis=axis) for k in range(values.shape[axis])
    )
    return sum(rest, first)


def _over_models(values: PerFilter) -> PerFilter:
    return _sum(values, 0)


def _over_reverting_rates(values: PerFilter) -> PerFilter:
    return _sum(values[:, :-1], 1)


def null_and_alternative(values: PerFilter, reverting: PathFlags) -> tuple[PerPath, PerPath]:
    """The totals over the null's filters, and over the others."""
    by_rate = _over_models(values)
    of_reverting = _over_reverting_rates(by_rate)[0, 0]
    of_walking = by_rate[0, -1]
    null = jnp.where(reverting, of_reverting, of_walking)
    alternative = jnp.where(reverting, of_walking, of_reverting)
    return null, alternative


def first_probabilities(starts_reverting: Bool[Array, ""], dtype: DType) -> PerFilter:
    """As odds to the null. If that is the walk, the series may have reverted from the start."""
    if_reverting = np.where(WALK, 0, 1 / (RATES - 1)).astype(dtype)
    if_walking = np.where(WALK, 1, 0.5 / (RATES - 1)).astype(dtype)
    return jnp.where(starts_reverting, if_reverting, if_walking) / len(models.STEP_MODELS)


def entries(probability: PerFilter, hazard: PerPath, reverting: PathFlags) -> Entries:
    """The share `hazard` of the null's probability changes now."""
    of_walk_ending = for_all_filters(jnp.where(reverting, 0, hazard))
    of_reversion_ending = for_all_filters(jnp.where(reverting, hazard, 0))
    mild_shares = (MILD / MILD.sum()).astype(probability.dtype)
    return Entries(
        reverting=jnp.where(WALK, 0, of_walks(probability) * of_walk_ending / (RATES - 1)),
        walking=of_reversion_ending * _over_reverting_rates(probability),
        mild=mild_shares * of_walk_ending * _over_models(of_walks(probability)),
    )


def variance_of_walks(
    probability: PerFilter, variance: PerFilter, hazard: PerPath, new: Entries
) -> PerFilter:
    """Each walk's σ², in a weighted mean with that of the reverting filters that begin to walk."""
    squares = probability * variance
    entering = for_all_filters(hazard) * _over_reverting_rates(squares)
    pooled = divide(entering + of_walks(squares), new.walking + of_walks(probability))
    return clip(jnp.where(new.walking > 0, pooled, of_walks(variance)), 0)


def reweight(probability: PerFilter, density: PerFilter, reverting: PathFlags) -> PerFilter:
    """Bayes' rule: each times its density over the null mixture's, a ratio within bounds."""
    of_null, _ = null_and_alternative(probability, reverting)
    null_joint, _ = null_and_alternative(probability * density, reverting)
    ratio = density * for_all_filters(divide(of_null, null_joint))
    probability = probability * clip(ratio, 1 / models.LARGEST_RATIO, models.LARGEST_RATIO)
    probability = probability * (1 / _sum(_over_models(probability), 1))
    return jnp.where(probability > 0, clip(probability, models.LEAST_PROBABILITY), 0)


def log_odds(
    probability: PerFilter, reverting: PathFlags, design: models.Design, t: Array
) -> Float[Array, "readouts paths"]:
    """The log of the alternative's weighted probability over the null's, at time t (1,)."""
    past_horizon = (t.astype(probability.dtype) - 0.5) * design.hazard > 1
    weights = jnp.where(past_horizon[None, None, None, None], design.later_weights, design.weights)
    weights = jnp.where(reverting[None, None, None], weights[:, 1], weights[:, 0])

    def read_out(own_weights: PerFilter) -> PerPath:
        null, alternative = null_and_alternative(own_weights * probability, reverting)
        return jnp.log(alternative + TINY) - jnp.log(null + TINY)

    return jnp.stack([read_out(each) for each in weights])


def drop_null(probability: PerFilter, reverting: PathFlags, where: PathFlags) -> PerFilter:
    in_null = for_all_filters(reverting) != WALK
    return jnp.where(for_all_filters(where) & in_null, 0, probability)
