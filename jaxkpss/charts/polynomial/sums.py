"""A weighted sum of squares whose terms all move by one polynomial, kept in O(1) a step.

Each new observation moves every past residual, and every past partial sum, by its prediction error
d times a polynomial P in the lag ℓ. With P = Σ P_r B_r in the basis of `fit.binomials`,

    Σ w (x − d P)² = Σ w x² − 2 d Σ_r P_r (Σ w B_r x) + d² Σ w P²,

so the sum of squares follows from a few moments.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxkpss.charts.polynomial.fit import Polynomial
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import linear_combination
from jaxkpss.core.types import Array, DType, Floats, Tree


class Sums(NamedTuple):
    """For terms x_ℓ with weights w_ℓ."""

    squares: Floats  # Σ w x²
    moments: tuple[Floats, ...]  # Σ w B_r x


class Revision(NamedTuple):
    """What the change x_ℓ → x_ℓ − d · P(ℓ) does to `Sums`. No data enter."""

    cross: Polynomial  # −2 P_r
    moments: Polynomial  # Σ w B_r P
    squares: Floats  # Σ w P²


def empty(size: int, shape: tuple[int, ...], dtype: DType) -> Sums:
    zeros = jnp.zeros(shape, dtype)
    return Sums(zeros, (zeros,) * size)


def slots(name: str, size: int) -> Tree:
    moments = tuple(Slot(f"{name}.moments.{r}", 1) for r in range(size))
    return Sums._make([Slot(f"{name}.squares", 2), moments])


def revision(polynomial: Polynomial, gram: Float[Array, "r q ..."]) -> Revision:
    """From P, and Σ w B_r B_q."""
    moments = linear_combination(gram.swapaxes(0, 1), polynomial[:, None])
    return Revision(-2 * polynomial, moments, linear_combination(moments, polynomial))


def revise(sums: Sums, error: Floats, change: Revision) -> Sums:
    """Moves every term by −error · P."""
    slope = error * change.squares
    for r, moment in enumerate(sums.moments):
        slope = slope + change.cross[r] * moment
    moments = tuple(moment - error * change.moments[r] for r, moment in enumerate(sums.moments))
    return Sums(sums.squares + error * slope, moments)


def age(sums: Sums, per_unit: Floats) -> Sums:
    """Adds one to every lag, by Pascal's rule:  B_r(ℓ + 1) = B_r(ℓ) + B_{r−1}(ℓ) / unit."""
    old = sums.moments
    higher = tuple(old[r] + per_unit * old[r - 1] for r in range(1, len(old)))
    return Sums(sums.squares, old[:1] + higher)


def append(sums: Sums, term: Floats, weight: Floats) -> Sums:
    """Adds a term at lag 0, where only B_0 is not zero."""
    first = tuple(moment + weight * term for moment in sums.moments[:1])
    return Sums(sums.squares + weight * term * term, first + sums.moments[1:])
