"""Recursive least squares for each series, by Gentleman's rotations without square roots.

With U unit upper triangular and D diagonal, the rows so far have the cross products U'DU. The last
column is the response, and the fits on the first j regressors come with the whole one. No prior is
needed: a regressor counts from the first row that sets it apart from those before it, so units and
mixtures of the regressors change nothing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array


class Regression(NamedTuple):
    """For each regressor, with the paths on the last axis."""

    squares: tuple[Array, ...]  # D: of what the earlier regressors leave of it
    ties: tuple[Array, ...]  # its row of U, in an array of all the regressors; 0 up to itself
    slopes: tuple[Array, ...]  # and in the response's column


class Row(NamedTuple):
    """A new row. Entry j of each list is what the fit on the first j regressors makes of it."""

    pivots: list[Array]  # what is left of regressor j; 0 if that is only rounding
    rests: list[Array]  # of all the regressors
    errors: list[Array]  # of the response
    leverages: list[Array]
    floors: list[Array]  # the square up to which that error is only rounding


def init(size: int, paths: int, dtype: Any) -> Regression:
    zeros = jnp.zeros((size, paths), dtype)
    return Regression((zeros[0],) * size, (zeros,) * size, (zeros[0],) * size)


def slots(size: int) -> Regression:
    def named(name: str, power: int = 0) -> tuple[Slot, ...]:
        return tuple(Slot(f"regression.{name}.{j}", power) for j in range(size))

    return Regression(named("squares"), named("ties"), named("slopes", 1))


def _share(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


def held_against(fit: Regression, x: Array, x_floors: Array, y: Array, floor: Array) -> Row:
    row = Row([], [x], [y], [jnp.zeros_like(y)], [floor])
    for j, (square, ties, slope) in enumerate(zip(*fit, strict=True)):
        pivot, own, leverage = row.rests[j][j], x_floors[j], row.leverages[j]
        pivot = jnp.where((square > 0) | (pivot * pivot > own * (1 + leverage)), pivot, 0)
        row.pivots.append(pivot)
        row.rests.append(row.rests[j] - pivot[None] * ties)
        row.errors.append(row.errors[j] - pivot * slope)
        row.leverages.append(leverage + _share(pivot * pivot, square))
        row.floors.append(row.floors[j] + own * slope * slope)
        x_floors = x_floors + own[None] * ties * ties
    return row


def updated(fit: Regression, row: Row, weight: Array, excess: Array) -> Regression:
    """With the row taken in at this weight, and its response lowered by `excess`."""
    parts, places = [], jnp.arange(len(row.pivots), dtype=jnp.int32)[:, None]
    for j, (square, ties, slope, pivot) in enumerate(zip(*fit, row.pivots, strict=True)):
        grown = square + weight * pivot * pivot
        gain = _share(weight * pivot, grown)
        ties = jnp.where(places > j, ties + gain[None] * row.rests[j + 1], 0)
        parts.append((grown, ties, slope + gain * (row.errors[j + 1] - excess)))
        weight = jnp.where(grown > 0, weight * _share(square, grown), weight)
    return Regression(*zip(*parts, strict=True))


def _solved(fit: Regression, column: Sequence[Array]) -> list[Array]:
    found = list(column)
    for j in reversed(range(len(found))):
        found[j] -= sum(fit.ties[j][i] * found[i] for i in range(j + 1, len(found)))
    return found


def coefficients(fit: Regression, size: int, column: int | None = None) -> list[Array]:
    """Of the response, or of the regressor in that column, on the first `size` regressors."""
    return _solved(
        fit, fit.slopes[:size] if column is None else [t[column] for t in fit.ties[:size]]
    )


def covariance(fit: Regression, first: int, last: int) -> tuple[tuple[Array, ...], ...]:
    """The lower triangle of U⁻¹D⁻¹U⁻ᵀ for these regressors, less their fit on those before."""
    columns = {j: _solved(fit, [*[0.0] * j, 1.0]) for j in range(first, last)}
    return tuple(
        tuple(
            sum(_share(columns[m][i] * columns[m][j], fit.squares[m]) for m in range(i, last))
            for j in range(first, i + 1)
        )
        for i in range(first, last)
    )
