"""When each change came, once the chart has signalled. The bank's grid is too coarse to say.

Between its neighbouring changes, the steps are regressed on a trend and on their own lags, and,
where the series reverts, on its level and a trend of that stretch's own. Regressors add their
steps, and there their levels. With those coefficients integrated out, each date has a posterior
probability. Its median and 90% interval are reported.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.charts.polynomial.steps import apart

LAGS = 3
CANDIDATES = 200  # dates tried at a time
FROM_THE_START = 0.3  # the prior probability that the first signal is for a state held all along
PULL, PULL_SPREAD = 0.3, 0.3  # the prior mean and deviation of 1 − ρ
NEARBY = 40  # steps on each side that give the local variance
TEMPER = 0.8  # the likelihood's power: the regression is not the whole truth


class Date(NamedTuple):
    """Observations, counted from 1."""

    start: int
    earliest: int
    latest: int


def lagged(steps: np.ndarray, count: int) -> list[np.ndarray]:
    padded = np.concatenate([np.zeros(count), steps])
    return [padded[count - lag : len(padded) - lag] for lag in range(1, count + 1)]


class _Split:
    """The regression on steps that revert from some step on, or up to it."""

    def __init__(self, moves: np.ndarray, reverts_after: bool, degree: int) -> None:
        *others, steps = moves - moves.mean(axis=1, keepdims=True) * (degree > 0)
        steps = steps / (np.sqrt(np.mean(steps**2)) or 1)
        n, far = len(steps), -1 if reverts_after else 0
        level, x = np.cumsum(steps) - steps, np.arange(n) / n
        # Measured from the stretch's far end, where the series must be near its level.
        own = [level[far] - level, *((x - x[far]) ** k for k in range(degree + 1))]
        own += [each - each[far] for each in (np.cumsum(each) - each for each in others)]
        terms, short = (
            max(degree, bool(others)),
            [*others, *(lagged(each, 1)[0] for each in others)],
        )
        common = [*(x**k for k in range(terms)), *short, *lagged(steps, LAGS), steps]
        self.own, self.common, self.after = np.array(own), np.array(common), reverts_after
        spreads = [PULL_SPREAD, 1, *[n**0.5] * degree, *[PULL_SPREAD] * len(others)]
        spreads += [*[30] * terms, *[0.4] * (len(short) + LAGS)]
        rows = np.column_stack([np.eye(len(spreads)), np.eye(len(spreads), 1) * PULL])
        rows /= np.array(spreads)[:, None]
        self.prior = rows.T @ rows + 1e-6 * np.eye(len(rows) + 1)  # for steps that are all 0

    def grams(self, splits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of (own, common) for each split: the count of steps before the change."""
        k, rows = len(self.own), np.vstack([self.own, self.common]) * weights
        edges = np.union1d(splits, [0, len(weights)])
        parts = np.add.reduceat(rows[:k, None] * rows, edges[:-1], axis=2).transpose(2, 0, 1)
        before = np.cumsum(np.concatenate([0 * parts[:1], parts]), axis=0)
        cross = (before[-1] - before if self.after else before)[np.searchsorted(edges, splits)]
        grams = np.repeat((rows @ rows.T)[None], len(splits), axis=0)
        grams[:, :k], grams[:, :, :k] = cross, cross.swapaxes(1, 2)
        return grams + self.prior

    def log_likelihoods(self, splits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        logs = np.log(np.einsum("nii->ni", np.linalg.cholesky(self.grams(splits, weights))))
        return -logs[:, :-1].sum(axis=1) - len(weights) * logs[:, -1]

    def weights(self, split: int) -> np.ndarray:
        """One over the local size of that split's residuals, and less for outliers."""
        n = self.own.shape[1]
        rows = np.vstack([self.own * ((np.arange(n) >= split) == self.after), self.common])
        gram = rows @ rows.T + self.prior
        squares = (rows[-1] - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]) @ rows[:-1]) ** 2
        totals = np.concatenate([[0], np.cumsum(np.minimum(squares, 9 * squares.mean()))])
        low, high = (np.clip(np.arange(n) + shift, 0, n) for shift in (-NEARBY, NEARBY + 1))
        local = np.maximum((totals[high] - totals[low]) / (high - low), 0.02 * squares.mean())
        return 1 / np.sqrt(np.maximum(np.maximum(local, squares / 9), 1e-12))


def _spread(low: int, high: int) -> np.ndarray:
    return np.unique(np.linspace(low, high, CANDIDATES).round().astype(int))


def _date(
    moves: np.ndarray, first: int, found: int, last: int, reverts: bool, degree: int, fine: bool
) -> Date:
    """The change that was `found`, from observations `first` to `last`. It is after `first` > 1."""
    model = _Split(moves[:, first - 1 : last - 1], reverts, degree)
    n = model.own.shape[1]
    splits, weights = _spread(0, min(found - first - 1, n - 1)), np.ones(n)
    logs = model.log_likelihoods(splits, weights)
    if fine:
        weights = model.weights(int(splits[np.argmax(logs)]))
        likely = np.flatnonzero(logs > logs.max() - 12)
        near = splits[[max(likely[0] - 1, 0), min(likely[-1] + 1, len(splits) - 1)]]
        splits = np.union1d(splits[::4], [*_spread(*near), splits[-1]])
        logs = model.log_likelihoods(splits, weights)
    prior = np.gradient(splits) / n if len(splits) > 1 else np.ones(1)
    dates = first + 1 + splits
    if first == 1:
        prior[0] += FROM_THE_START / (1 - FROM_THE_START)
        dates[0] = 1
    shares = np.cumsum(prior * np.exp(TEMPER * (logs - logs.max())))
    return Date(*dates[np.searchsorted(shares / shares[-1], [0.5, 0.05, 0.95])].tolist())


def changes(
    moves: np.ndarray, signals: Sequence[int], from_reverting: bool, degree: int
) -> list[Date]:
    """The date of the change behind each signal. They alternate, and each is before the next.

    `moves` are the steps (n, 1 + regressors).
    """
    starts, dates, last = [1], [], len(moves) + 1
    triangle = apart(moves)[1]
    steps = np.linalg.inv(triangle + np.diag(np.diag(triangle) == 0)).T @ np.roll(
        moves.T, -1, axis=0
    )
    reverts = [(k % 2 == 0) != from_reverting for k in range(len(signals))]
    # Forwards, each is dated roughly from the data up to its signal; backwards, from all its own.
    for found, kind in zip(signals[:-1], reverts, strict=False):
        rough = _date(steps, starts[-1], found, found, kind, degree, fine=False)
        starts.append(min(max(rough.start, starts[-1] + 1), found - 1))
    for first, found, kind in reversed(list(zip(starts, signals, reverts, strict=True))):
        dates.append(_date(steps, first, min(found, last), last, kind, degree, fine=True))
        last = dates[-1].start - 1
    return dates[::-1]
