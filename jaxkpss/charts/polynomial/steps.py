"""A series' steps, as the estimates and the warnings after a signal use them."""

import numpy as np

SPAN = 5  # steps summed in the variance ratio


def moves_of(data: np.ndarray, degree: int, period: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The steps (n − 1, columns) less their trend and their season, and each column's unit.

    `data` is one series (n,), or has its regressors in further columns.
    """
    rows = np.atleast_2d(data.T)
    sizes = abs(rows).max(axis=1)
    sizes[sizes == 0] = 1
    steps = np.diff(rows / sizes[:, None])
    if degree <= 1 and period is None:  # the usual case, without the cost of a solver
        return (steps - degree * steps.mean(axis=1, keepdims=True)).T, sizes
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, steps.shape[1]), max(degree - 1, 0))
    columns, count, drift = np.column_stack([steps.T, basis]), len(steps), 0
    if period is not None:
        season = np.arange(len(columns)) % period
        means = np.array([np.bincount(season, each) / np.bincount(season) for each in columns.T]).T
        columns = np.delete(columns - means[season], count, axis=1)
        drift = means[:, :count].mean(axis=0) * (degree == 0)
    moves, basis = columns[:, :count], columns[:, count:]
    return moves - basis @ np.linalg.lstsq(basis, moves)[0] + drift, sizes


def apart(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The regressors' steps and then the series', each less its fit on a drift and those before.

    With them comes the triangle R, whose diagonal holds their sizes: they are the steps times R⁻¹.
    """
    rows = np.concatenate([moves.T[1:], moves.T[:1]])
    rows -= rows.sum(axis=1, keepdims=True) / len(moves)
    triangle = np.zeros((len(rows),) * 2)
    for j, row in enumerate(rows):
        for i in range(j):
            triangle[i, j] = rows[i] @ row / len(row)
            row -= triangle[i, j] * rows[i]
        triangle[j, j] = np.sqrt(row @ row / len(row))
        row /= triangle[j, j] or 1
    return rows, triangle


def steps_of(data: np.ndarray, degree: int, period: int | None) -> np.ndarray:
    """The steps less their drift, trend, season and regressors, with a mean square of 1."""
    return apart(moves_of(data, degree, period)[0])[0][-1]


def variance_ratio(steps: np.ndarray) -> float:
    """The variance of a sum of steps, over what it would be if they were uncorrelated."""
    walk = np.cumsum(steps, axis=-1)
    return float(np.mean((walk[..., SPAN:] - walk[..., :-SPAN]) ** 2) / SPAN / np.mean(steps**2))
