"""Recursive least squares for each series, by Gentleman's (1973) rotations without square roots.

With U unit upper triangular and D diagonal, the rows so far have the cross products U'DU. The last
column is the response, and the fits on the first j regressors come with the whole one. No prior is
needed: a regressor counts from the first row that sets it apart from those before it, so units and
mixtures of the regressors change nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxkpss.charts.slots import Slot
from jaxkpss.core.types import Array, DType, Floats, PerPath, Tree

Columns = Float[Array, "columns paths"]
Triangle = tuple[tuple[PerPath, ...], ...]


class Regression(NamedTuple):
    """Entry j of each tuple belongs to regressor j."""

    diagonal: tuple[PerPath, ...]  # D: the sum of squares that the earlier regressors leave of it
    upper: tuple[Columns, ...]  # its row of U over the regressors; 0 up to itself
    response: tuple[PerPath, ...]  # its entry of U in the response's column


class Residuals(NamedTuple):
    """A new row. Entry j of each list is what the fit on the first j regressors makes of it."""

    pivots: list[PerPath]  # what is left of regressor j; 0 if that is only rounding
    of_regressors: list[Columns]
    errors: list[PerPath]  # what is left of the response
    leverages: list[PerPath]  # x'(X'X)⁻¹x
    floors: list[PerPath]  # the square up to which that error is only rounding


def init(size: int, paths: int, dtype: DType) -> Regression:
    zeros = jnp.zeros((size, paths), dtype)
    return Regression((zeros[0],) * size, (zeros,) * size, (zeros[0],) * size)


def slots(size: int) -> Tree:
    def named(name: str, power: int = 0) -> tuple[Slot, ...]:
        return tuple(Slot(f"regression.{name}.{j}", power) for j in range(size))

    return Regression._make([named("squares"), named("ties"), named("slopes", 1)])


def _ratio_or_zero(numerator: Floats, denominator: Floats) -> Floats:
    return jnp.where(denominator > 0, numerator / jnp.where(denominator > 0, denominator, 1), 0)


def residuals(
    fit: Regression, x: Columns, x_floors: Columns, y: PerPath, y_floor: PerPath
) -> Residuals:
    """Forward substitution in U: one regressor after another is taken out of the row."""
    row = Residuals([], [x], [y], [jnp.zeros_like(y)], [y_floor])
    for j, (d, upper, response) in enumerate(zip(*fit, strict=True)):
        pivot = row.of_regressors[j][j]
        floor = x_floors[j]
        is_real = (d > 0) | (pivot * pivot > floor * (1 + row.leverages[j]))
        pivot = jnp.where(is_real, pivot, 0)
        row.pivots.append(pivot)
        row.of_regressors.append(row.of_regressors[j] - pivot[None] * upper)
        row.errors.append(row.errors[j] - pivot * response)
        row.leverages.append(row.leverages[j] + _ratio_or_zero(pivot * pivot, d))
        row.floors.append(row.floors[j] + floor * response * response)
        x_floors = x_floors + floor[None] * upper * upper
    return row


def update(fit: Regression, row: Residuals, weight: PerPath, excess: PerPath) -> Regression:
    """With the row taken in at this weight w, and its response lowered by `excess`.

    For each pivot x:  d' = d + w x²,  U's row gains (w x / d') · what is left,  and w' = w d / d'.
    """
    columns = jnp.arange(len(row.pivots), dtype=jnp.int32)[:, None]
    parts = []
    for j, (d, upper, response, pivot) in enumerate(zip(*fit, row.pivots, strict=True)):
        new_d = d + weight * pivot * pivot
        gain = _ratio_or_zero(weight * pivot, new_d)
        new_upper = jnp.where(columns > j, upper + gain[None] * row.of_regressors[j + 1], 0)
        new_response = response + gain * (row.errors[j + 1] - excess)
        parts.append((new_d, new_upper, new_response))
        weight = jnp.where(new_d > 0, weight * _ratio_or_zero(d, new_d), weight)
    return Regression(*zip(*parts, strict=True))


def _back_substitute(fit: Regression, column: Sequence[PerPath]) -> list[PerPath]:
    """U⁻¹ column, over as many first regressors as the column has entries."""
    solution = list(column)
    for j in reversed(range(len(solution))):
        for i in range(j + 1, len(solution)):
            solution[j] = solution[j] - fit.upper[j][i] * solution[i]
    return solution


def coefficients(fit: Regression, size: int, column: int | None = None) -> list[PerPath]:
    """Of the response, or of the regressor in that column, on the first `size` regressors."""
    if column is None:
        return _back_substitute(fit, fit.response[:size])
    return _back_substitute(fit, [upper[column] for upper in fit.upper[:size]])


def covariance(fit: Regression, first: int, last: int) -> Triangle:
    """Of the coefficients from `first` up to `last`, in the fit on all up to `last`, over σ².

    That is a block of U⁻¹D⁻¹U⁻ᵀ. Its lower triangle is given.
    """
    zeros = jnp.zeros_like(fit.diagonal[0])
    inverse = {m: _back_substitute(fit, [*[zeros] * m, zeros + 1]) for m in range(first, last)}

    def entry(i: int, j: int) -> PerPath:
        terms = (
            _ratio_or_zero(inverse[m][i] * inverse[m][j], fit.diagonal[m]) for m in range(i, last)
        )
        return sum(terms, zeros)

    return tuple(tuple(entry(i, j) for j in range(first, i + 1)) for i in range(first, last))
