"""One small Kalman filter, entry by entry, so that a bank of them runs as vectors.

Its state is θ = (z, coefficients), with mean m and covariance σ² P. With k the rate of reversion,

    w_t = −k z_{t−1} + h_t' coefficients + e_t,
    z_t = z_{t−1} + b_t − c_t' coefficients.

The recursions are those of Kalman (1960). In a vector such as h, None stands for an exact 0.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from jaxkpss.core.types import Floats

Entry: TypeAlias = Floats | float
Sparse: TypeAlias = Sequence[Entry | None]


class Gaussian(NamedTuple):
    mean: tuple[Entry, ...]
    covariance: tuple[tuple[Entry, ...], ...]  # the lower triangle, by rows

    def entry(self, i: int, j: int) -> Entry:
        return self.covariance[max(i, j)][min(i, j)]

    def row(self, i: int) -> list[Entry]:
        return [self.entry(i, j) for j in range(len(self.mean))]

    def marginal(self, first: int) -> "Gaussian":
        """Of the entries from this one on."""
        return Gaussian(self.mean[first:], tuple(row[first:] for row in self.covariance[first:]))


class Equations(NamedTuple):
    """One time's terms in the two equations above."""

    w: Floats
    h: Sparse
    b: Floats
    c: Sparse
    extra_variance: Entry = 0.0  # of an estimate that has been taken off w, over σ²


class Forecast(NamedTuple):
    error: Floats
    precision: Floats  # σ² over the error's variance
    cross: list[Floats]  # the error's covariance with the state, over σ²


def dot(left: Sparse, right: Sequence[Entry]) -> Floats:
    first, *rest = [a * b for a, b in zip(left, right, strict=True) if a is not None] or [0.0]
    return sum(rest, first)  # type: ignore[return-value]  # a plain 0 broadcasts as an array does


def centred(covariance: Sequence[Sequence[Entry]], factor: Entry = 1.0) -> Gaussian:
    """N(0, factor · covariance)."""
    rows = tuple(tuple(factor * entry for entry in row) for row in covariance)
    return Gaussian((0.0,) * len(rows), rows)


def block_diag(*parts: Gaussian) -> Gaussian:
    """Independent parts as one."""
    mean: list[Entry] = []
    rows: list[tuple[Entry, ...]] = []
    for part in parts:
        rows += [(*[0.0] * len(mean), *row) for row in part.covariance]
        mean += part.mean
    return Gaussian(tuple(mean), tuple(rows))


def moment_match(old: Gaussian, new: Gaussian, share: Entry, inverse_variance: Entry) -> Gaussian:
    """One Gaussian with the moments of a mixture, in which `new` has the share s.

    With g = m_new − m_old:  m = m_old + s g,  P = (1 − s) P_old + s P_new + s (1 − s) g g' / σ².
    """
    gap = [b - a for a, b in zip(old.mean, new.mean, strict=True)]
    between = (1 - share) * inverse_variance

    def entry(i: int, j: int) -> Entry:
        change = new.entry(i, j) - old.entry(i, j) + between * gap[i] * gap[j]
        return old.entry(i, j) + share * change

    mean = tuple(a + share * g for a, g in zip(old.mean, gap, strict=True))
    rows = tuple(tuple(entry(i, j) for j in range(i + 1)) for i in range(len(mean)))
    return Gaussian(mean, rows)


def shear(belief: Gaussian, target: int, factors: Sparse) -> Gaussian:
    """The law of θ once f'θ has been added to its entry `target`. That entry of f is None."""
    size = len(belief.mean)
    mean = list(belief.mean)
    mean[target] = mean[target] + dot(factors, belief.mean)
    row = [belief.entry(target, i) + dot(factors, belief.row(i)) for i in range(size)]
    row[target] = row[target] + dot(factors, row)

    def entry(i: int, j: int) -> Entry:
        return row[j] if i == target else row[i] if j == target else belief.entry(i, j)

    rows = tuple(tuple(entry(i, j) for j in range(i + 1)) for i in range(size))
    return Gaussian(tuple(mean), rows)


def predict(belief: Gaussian, reversion: Entry, equations: Equations) -> Forecast:
    """With H = (−k, h): the error w − H'm, whose variance is σ² (1 + H'PH)."""
    loadings = [-reversion, *equations.h]
    cross = [dot(loadings, belief.row(i)) for i in range(len(belief.mean))]
    error = equations.w - dot(loadings, belief.mean)
    spread = 1 + equations.extra_variance + dot(loadings, cross)
    return Forecast(error, 1 / spread, cross)


def condition(belief: Gaussian, forecast: Forecast) -> Gaussian:
    """With the gain K = PH / (1 + H'PH):  m + K · error,  and P − K H'P."""
    gain = [each * forecast.precision for each in forecast.cross]
    mean = tuple(m + k * forecast.error for m, k in zip(belief.mean, gain, strict=True))
    rows = tuple(
        tuple(entry - gain[i] * forecast.cross[j] for j, entry in enumerate(row))
        for i, row in enumerate(belief.covariance)
    )
    return Gaussian(mean, rows)


def move_level(belief: Gaussian, equations: Equations) -> Gaussian:
    """z_t = z_{t−1} + b − c' coefficients."""
    factors = [None, *(None if c is None else -c for c in equations.c)]
    (z, *coefficients), covariance = shear(belief, 0, factors)
    return Gaussian((z + equations.b, *coefficients), covariance)
