"""One small Kalman filter, in scalar operations so that a bank of them runs as vectors.

Its state is (z, μ_1, …, μ_p): the whitened distance from the level, and the trend's coefficients.
With w the whitened increment, c the trend's whitened regressors and k = 1 − ρ the pull,

    w_t = −k z_{t−1} + μ'c_t + e_t,        z_t = z_{t−1} + w_t − μ'c_t.

Covariances are in units of the variance of e.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jaxkpss.core.arrays import Array


class Gaussian(NamedTuple):
    mean: tuple[Array, ...]
    covariance: tuple[tuple[Array, ...], ...]  # the lower triangle, by rows

    def entry(self, i: int, j: int) -> Array:
        return self.covariance[max(i, j)][min(i, j)]

    def part(self, first: int) -> "Gaussian":
        """Of the entries from this one on."""
        return Gaussian(self.mean[first:], tuple(row[first:] for row in self.covariance[first:]))


def dot(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """None, on the left, stands for 0."""
    first, *rest = [a * b for a, b in zip(left, right, strict=True) if a is not None] or [0.0]
    return sum(rest, first)


def beside(*parts: Gaussian) -> Gaussian:
    """Independent parts as one."""
    mean: list[Array] = []
    rows: list[tuple[Array, ...]] = []
    for part in parts:
        rows += [(*[0.0] * len(mean), *row) for row in part.covariance]
        mean += part.mean
    return Gaussian(tuple(mean), tuple(rows))


def merged(old: Gaussian, new: Gaussian, share: Array, precision: Array) -> Gaussian:
    """One Gaussian with the moments of a mixture, in which `new` has this share."""
    gaps = [b - a for a, b in zip(old.mean, new.mean, strict=True)]
    spread = (1 - share) * precision
    covariance = tuple(
        tuple(
            c + share * (new.entry(i, j) - c + spread * gaps[i] * gaps[j])
            for j, c in enumerate(row)
        )
        for i, row in enumerate(old.covariance)
    )
    return Gaussian(tuple(a + share * g for a, g in zip(old.mean, gaps, strict=True)), covariance)


def sheared(belief: Gaussian, target: int, factors: Sequence[Array]) -> Gaussian:
    """With these multiples of the other entries added to one."""
    size = len(belief.mean)
    line = [
        belief.entry(target, i) + dot(factors, [belief.entry(j, i) for j in range(size)])
        for i in range(size)
    ]
    line[target] += dot(factors, line)
    mean = [*belief.mean]
    mean[target] += dot(factors, belief.mean)
    covariance = tuple(
        tuple(line[i + j - target] if target in (i, j) else c for j, c in enumerate(row))
        for i, row in enumerate(belief.covariance)
    )
    return Gaussian(tuple(mean), covariance)


class Forecast(NamedTuple):
    error: Array
    weight: Array  # 1 / its variance
    cross: list[Array]  # its covariance with the state


def forecast(
    belief: Gaussian, pull: Array, w: Array, regressors: Sequence[Array], doubt: Array = 0
) -> Forecast:
    """`doubt` is the variance of an estimate that has already been taken off w."""
    row, size = [-pull, *regressors], len(belief.mean)
    cross = [dot(row, [belief.entry(i, j) for j in range(size)]) for i in range(size)]
    return Forecast(w - dot(row, belief.mean), 1 / (1 + doubt + dot(row, cross)), cross)


def updated(belief: Gaussian, made: Forecast, w: Array, regressors: Sequence[Array]) -> Gaussian:
    """The belief once w is taken in."""
    (error, weight, cross), size = made, len(belief.mean)
    gains = [each * weight for each in cross]
    z, *trend = (mean + gain * error for mean, gain in zip(belief.mean, gains, strict=True))
    rows = [
        [c - gains[i] * cross[j] for j, c in enumerate(line)]
        for i, line in enumerate(belief.covariance)
    ]
    # z moves by w − μ'c, which changes the first column alone.
    before = [line[0] for line in rows[1:]]
    for i in range(1, size):
        rows[i][0] -= dot(regressors, [rows[max(i, j)][min(i, j)] for j in range(1, size)])
    rows[0][0] -= dot(regressors, [a + line[0] for a, line in zip(before, rows[1:], strict=True)])
    moved = z + w - dot(regressors, trend)
    return Gaussian((moved, *trend), tuple(map(tuple, rows)))
