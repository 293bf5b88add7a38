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


def _dot(left: Sequence[Array], right: Sequence[Array]) -> Array:
    first, *rest = [a * b for a, b in zip(left, right, strict=True)] or [0.0]
    return sum(rest, first)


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


class Forecast(NamedTuple):
    error: Array
    weight: Array  # 1 / its variance
    cross: list[Array]  # its covariance with the state


def forecast(belief: Gaussian, pull: Array, w: Array, regressors: Sequence[Array]) -> Forecast:
    row, size = [-pull, *regressors], len(belief.mean)
    cross = [_dot(row, [belief.entry(i, j) for j in range(size)]) for i in range(size)]
    return Forecast(w - _dot(row, belief.mean), 1 / (1 + _dot(row, cross)), cross)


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
        rows[i][0] -= _dot(regressors, [rows[max(i, j)][min(i, j)] for j in range(1, size)])
    rows[0][0] -= _dot(regressors, [a + line[0] for a, line in zip(before, rows[1:], strict=True)])
    moved = z + w - _dot(regressors, trend)
    return Gaussian((moved, *trend), tuple(map(tuple, rows)))
