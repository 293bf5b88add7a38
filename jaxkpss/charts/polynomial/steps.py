"""A series' steps, as the estimates and the warnings after a signal use them."""

import numpy as np

SPAN = 5  # steps summed in the variance ratio


def steps_of(values: np.ndarray, degree: int, period: int | None) -> np.ndarray:
    """The steps, less their trend and their seasonal means, with a mean square of 1."""
    steps = np.diff(values / (np.abs(values).max() or 1))
    if degree <= 1 and period is None:  # the usual case, without the cost of a solver
        steps = steps - steps.mean()
        return steps / (np.sqrt(np.mean(steps**2)) or 1)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(steps)), max(degree - 1, 0))
    columns = np.column_stack([steps, basis])
    if period is not None:
        season = np.arange(len(steps)) % period
        means = [np.bincount(season, each) / np.bincount(season) for each in columns.T]
        columns = np.delete(columns - np.array(means).T[season], 1, axis=1)
    steps = columns[:, 0] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
    return steps / (np.sqrt(np.mean(steps**2)) or 1)


def variance_ratio(steps: np.ndarray) -> float:
    """The variance of a sum of steps, over what it would be if they were uncorrelated."""
    walk = np.cumsum(steps, axis=-1)
    return float(np.mean((walk[..., SPAN:] - walk[..., :-SPAN]) ** 2) / SPAN / np.mean(steps**2))
