"""Takes the first increments' polynomial off all later ones, so that no trend can matter.

What is left still has a trend, but one of the size of the errors, for the filters to learn.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array


class Trend(NamedTuple):
    latest: tuple[Array, ...]  # the last increment and its backward differences, p in all
    polynomial: tuple[Array, ...]  # the same of the polynomial that is taken off
    age: Array  # the increments since the series first left a polynomial
    exact: Array  # how many in a row have followed one, up to rounding


def init(degree: int, shape: int | tuple[int, int], dtype: Any) -> Trend:
    zeros = jnp.zeros(shape, dtype)
    return Trend((zeros,) * degree, (zeros,) * degree, zeros, zeros)


def slots(degree: int) -> Trend:
    return Trend(
        latest=tuple(Slot(f"trend.latest.{k}", 1) for k in range(degree)),
        polynomial=tuple(Slot(f"trend.polynomial.{k}", 1) for k in range(degree)),
        age=Slot("trend.age"),
        exact=Slot("trend.exact"),
    )


def step(trend: Trend, t: Array, increment: Array, floor: Array) -> tuple[Trend, Array, Array]:
    """The new state; what is left of the increment, 0 until the series has moved; and its surprise:
    how far it is from the polynomial through the increments just before, 0 within rounding."""
    differences = [increment]
    for earlier in trend.latest:
        differences.append(differences[-1] - earlier)
    *latest, surprise = differences
    exact = (surprise * surprise <= floor) | (t <= len(latest) + 1)
    moved = (trend.age > 0) | ~exact
    ahead = [sum(trend.polynomial[k:]) for k in range(len(latest))]
    left = jnp.where(moved, increment - sum(ahead[:1]), 0)
    polynomial = tuple(jnp.where(moved, *pair) for pair in zip(ahead, latest, strict=True))
    counts = trend.age + moved.astype(left.dtype), jnp.where(exact & moved, trend.exact + 1, 0)
    return Trend(tuple(latest), polynomial, *counts), left, jnp.where(exact, 0, surprise)


def raised(trend: Trend, level: Array, slope: Array, age: Array) -> Trend:
    """With level + slope · age added to a polynomial of two terms."""
    value, difference = trend.polynomial
    return trend._replace(polynomial=(value + (level + slope * age), difference + slope))


def restarted(trend: Trend, again: Array) -> Trend:
    """Where `again`, with the polynomial through the latest increments."""
    pairs = zip(trend.latest, trend.polynomial, strict=True)
    polynomial = tuple(jnp.where(again, *pair) for pair in pairs)
    return trend._replace(polynomial=polynomial, age=jnp.where(again, 0, trend.age))
