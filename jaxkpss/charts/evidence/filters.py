"""What each filter in the bank does beyond `kalman.py`: its step model, its density, its variance.

Arrays are (step models, rates, paths).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.evidence import kalman, models
from jaxkpss.charts.evidence.kalman import Forecast, Gaussian
from jaxkpss.charts.evidence.models import DEGREES_OF_FREEDOM, LEARNERS, TINY, WALK, PerFilter
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import Flags, Floats, Tree


class LearntMA(NamedTuple):
    """Of the step models that learn: an autoregression of each filter's errors."""

    weights: tuple[PerFilter, ...]
    past_errors: tuple[PerFilter, ...]  # the latest first


class Filters(NamedTuple):
    belief: Gaussian
    variance: PerFilter  # σ²
    ma_terms: LearntMA


def slots(size: int) -> Tree:
    """For a state θ of this size."""
    belief: Tree = (
        tuple(Slot(f"mean.{i}", 1) for i in range(size)),
        tuple(tuple(Slot(f"covariance.{i}.{j}") for j in range(i + 1)) for i in range(size)),
    )
    ma_terms: Tree = (
        tuple(Slot(f"taps.{j}") for j in range(models.MOST_MA_TERMS)),
        tuple(Slot(f"errors.{j}", 1) for j in range(models.MOST_MA_TERMS)),
    )
    return Filters._make([Gaussian(*belief), Slot("variance", 2), LearntMA(*ma_terms)])


def for_all_filters(per_path: Tree) -> Tree:
    """Arrays with one number a path, shaped to broadcast against the bank's."""
    return jax.tree.map(lambda values: values[None, None], per_path)


def of_walks(tree: Tree) -> Tree:
    """Of the bank's arrays, each step model's walk."""
    return jax.tree.map(lambda values: values[:, -1:], tree)


@jax.custom_jvp
def divide(numerator: Floats, denominator: Floats) -> Floats:
    """For a denominator that may be 0. The usual derivative squares it, which float32 cannot."""
    return numerator / (denominator + TINY)


@divide.defjvp
def _divide_jvp(primals: Tree, tangents: Tree) -> tuple[Floats, Floats]:
    quotient = divide(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) / (primals[1] + TINY)


def reciprocal(variance: PerFilter) -> PerFilter:
    return divide(jnp.ones_like(variance), variance)


def level_prior(reversion: PerFilter) -> Gaussian:
    """z ~ N(0, σ² / (1 − ρ²)), its stationary law. A walk has none, and never uses it."""
    return kalman.centred([[1 / jnp.where(WALK, 1, reversion * (2 - reversion))]])


def whiten(u: PerFilter, carried: PerFilter) -> tuple[PerFilter, PerFilter]:
    """e_t = u_t − (ar · u_{t−1} + ma · e_{t−1}), and that bracket for the next time."""
    e = u - carried
    return e, models.AR.astype(e.dtype) * u + models.MA.astype(e.dtype) * e


def mix_in_walks(old: Filters, entrant: Gaussian, share: PerFilter, variance: PerFilter) -> Filters:
    """Each filter once an entrant from its step model's walk has this share of it."""

    def mixed(values: PerFilter) -> PerFilter:
        return values + share[-LEARNERS:] * (of_walks(values) - values)

    belief = kalman.moment_match(old.belief, entrant, share, reciprocal(variance))
    return Filters(belief, variance, jax.tree.map(mixed, old.ma_terms))


def learn_ma(filters: Filters, forecast: Forecast, rate: PerFilter) -> tuple[LearntMA, PerFilter]:
    """One step of least mean squares (Widrow and Hoff 1960), and every filter's squared innovation.

    With a the standardised error:  innovation = a_t − Σ tap_j a_{t−j},
    and each coefficient moves by rate · innovation · a_{t−j} / σ².
    """
    weights, past_errors = filters.ma_terms
    variance = filters.variance[-LEARNERS:]
    error = forecast.error[-LEARNERS:] * jnp.sqrt(forecast.precision[-LEARNERS:])
    innovation = error - kalman.dot(weights, past_errors)

    bound = models.MA_CLIP * jnp.sqrt(variance + TINY)
    move = divide(rate * clip(innovation, -bound, bound), variance)
    ma_terms = LearntMA(
        tuple(
            weight + jnp.where(lag < models.MA_TERMS[-LEARNERS:], move * past, 0)
            for lag, (weight, past) in enumerate(zip(weights, past_errors, strict=True))
        ),
        (clip(error, -bound, bound), *past_errors[:-1]),
    )
    without_ma = (forecast.error * forecast.precision * forecast.error)[:-LEARNERS]
    return ma_terms, jnp.concatenate([without_ma, innovation * innovation])


def student_weight(square: PerFilter, variance: PerFilter) -> PerFilter:
    """1 / (1 + innovation² / (ν σ²)): near 1 for a usual error, and near 0 for an outlier."""
    return 1 / (1 + square * reciprocal(variance) * (1 / DEGREES_OF_FREEDOM))


def predictive_density(weight: PerFilter, precision: PerFilter, variance: PerFilter) -> PerFilter:
    """Student's t density of the error, up to a constant: weight^((ν + 1) / 2) over its scale."""
    inverse_scale = jnp.sqrt(precision * reciprocal(variance))
    return inverse_scale * weight ** ((DEGREES_OF_FREEDOM + 1) // 2)


def is_outlier(weight: Floats) -> Flags:
    """Whether the error with this Student's weight is over `OUTLIER` deviations."""
    return weight < 1 / (1 + models.OUTLIER**2 / DEGREES_OF_FREEDOM)


def discount_outliers(forecast: Forecast, weight: PerFilter, wanted: Flags) -> Forecast:
    """So that an outlier does not drag a reverting series' level away for good."""
    trust = jnp.where(wanted, clip(models.FULL_TRUST * weight, high=1), 1)
    return forecast._replace(error=forecast.error * trust)


def update_variance(filters: Filters, square: PerFilter, rate: PerFilter, learnt: Flags) -> Filters:
    """σ² moves towards the squared innovation at this rate.

    Once σ² has been `learnt`, that square is capped, and σ² P keeps its size: steps that grow
    calmer do not make the level better known.
    """
    cap = models.OUTLIER**2 * filters.variance + TINY
    square = jnp.where(learnt, clip(square, high=cap), square)
    variance = filters.variance + rate * (square - filters.variance)
    factor = jnp.where(learnt, divide(filters.variance, variance), 1)
    covariance = jax.tree.map(lambda entry: entry * factor, filters.belief.covariance)
    return Filters(Gaussian(filters.belief.mean, covariance), variance, filters.ma_terms)
