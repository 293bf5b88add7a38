"""A sum of squares whose terms all move by one polynomial, kept in O(1) a step.

Each new observation moves every past residual, and every past partial sum, by the prediction error
times a polynomial in the lag. The sum of their squares follows from a few moments.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array


class Sums(NamedTuple):
    """For terms x_ℓ with weights w_ℓ, and the basis B_r(ℓ) = C(ℓ, r) / unit^r."""

    squares: Array  # Σ w x²
    moments: tuple[Array, ...]  # Σ w B_r x


class Move(NamedTuple):
    """What the change x_ℓ → x_ℓ − d · P(ℓ) does to `Sums`. No data enter."""

    slope: Array  # (r, ...): −2 times the coefficients of P
    loads: Array  # (r, ...): Σ w B_r P
    energy: Array  # Σ w P²


def empty(size: int, shape: tuple[int, ...], dtype: Any) -> Sums:
    zeros = jnp.zeros(shape, dtype)
    return Sums(zeros, (zeros,) * size)


def slots(name: str, size: int) -> Sums:
    moments = tuple(Slot(f"{name}.moments.{r}", 1) for r in range(size))
    return Sums(Slot(f"{name}.squares", 2), moments)


def move(polynomial: Array, gram: Array) -> Move:
    """From P's coefficients (r, ...) and Σ w B_r B_q (r, q, ...)."""
    loads = sum(gram[:, q] * coefficient[None] for q, coefficient in enumerate(polynomial))
    return Move(-2 * polynomial, loads, sum(loads * polynomial))


def revise(sums: Sums, error: Array, change: Move) -> Sums:
    """Move every term by −error · P."""
    cross = error * change.energy
    for r, moment in enumerate(sums.moments):
        cross = cross + change.slope[r] * moment
    moments = tuple(moment - error * change.loads[r] for r, moment in enumerate(sums.moments))
    return Sums(sums.squares + error * cross, moments)


def age(sums: Sums, per_unit: Array) -> Sums:
    """Add one to every lag, by Pascal's rule."""
    old = sums.moments
    return Sums(
        sums.squares, old[:1] + tuple(old[r] + per_unit * old[r - 1] for r in range(1, len(old)))
    )


def append(sums: Sums, term: Array, weight: Array) -> Sums:
    """Add a term at lag 0."""
    first = tuple(moment + weight * term for moment in sums.moments[:1])
    return Sums(sums.squares + weight * term * term, first + sums.moments[1:])
