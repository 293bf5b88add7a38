"""Takes the polynomial of the first increments off all later ones, so that no trend can matter.

What is left still has a trend, but one of the size of the errors, for the filters to learn. Arrays
have one number a path, or one for each regressor and path.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxkpss.charts.slots import Slot
from jaxkpss.core.types import Array, DType, Flags, Floats, Tree


class Increments(NamedTuple):
    latest: tuple[Floats, ...]  # the last increment and its backward differences, p in all
    polynomial: tuple[Floats, ...]  # the same of the polynomial that is taken off
    age: Floats  # the increments since the series first left a polynomial
    flat_run: Floats  # how many in a row have lain on one, up to rounding


class Detrended(NamedTuple):
    value: Floats  # the increment less the polynomial; 0 until the series has moved
    surprise: Floats  # its distance from the polynomial through those just before; 0 if rounding


def init(degree: int, shape: int | tuple[int, int], dtype: DType) -> Increments:
    zeros = jnp.zeros(shape, dtype)
    return Increments((zeros,) * degree, (zeros,) * degree, zeros, zeros)


def slots(degree: int) -> Tree:
    latest = tuple(Slot(f"trend.latest.{k}", 1) for k in range(degree))
    polynomial = tuple(Slot(f"trend.polynomial.{k}", 1) for k in range(degree))
    return Increments._make([latest, polynomial, Slot("trend.age"), Slot("trend.exact")])


def _backward_differences(increment: Floats, earlier: tuple[Floats, ...]) -> list[Floats]:
    """Δ^k of the new increment for k ≤ p, from those of the one before."""
    differences = [increment]
    for each in earlier:
        differences.append(differences[-1] - each)
    return differences


def _extrapolate(polynomial: tuple[Floats, ...]) -> list[Floats]:
    """Its value and its backward differences one step later."""
    return [sum(polynomial[k + 1 :], polynomial[k]) for k in range(len(polynomial))]


def step(
    state: Increments, t: Array, increment: Floats, floor: Floats
) -> tuple[Increments, Detrended]:
    degree = len(state.latest)
    *latest, surprise = _backward_differences(increment, state.latest)
    is_flat = (surprise * surprise <= floor) | (t <= degree + 1)
    has_moved = (state.age > 0) | ~is_flat

    extrapolated = _extrapolate(state.polynomial)
    value = increment - extrapolated[0] if degree else increment
    state = Increments(
        tuple(latest),
        tuple(jnp.where(has_moved, *pair) for pair in zip(extrapolated, latest, strict=True)),
        age=state.age + has_moved.astype(increment.dtype),
        flat_run=jnp.where(is_flat & has_moved, state.flat_run + 1, 0),
    )
    return state, Detrended(jnp.where(has_moved, value, 0), jnp.where(is_flat, 0, surprise))


def add_line(state: Increments, level: Floats, slope: Floats, age: Floats) -> Increments:
    """With level + slope · age added to a polynomial of two terms."""
    value, difference = state.polynomial
    return state._replace(polynomial=(value + (level + slope * age), difference + slope))


def restart(state: Increments, where: Flags) -> Increments:
    """With the polynomial through the latest increments, as if the series had yet to move."""
    pairs = zip(state.latest, state.polynomial, strict=True)
    polynomial = tuple(jnp.where(where, *pair) for pair in pairs)
    return state._replace(polynomial=polynomial, age=jnp.where(where, 0, state.age))
