"""The date of a change that is known to have happened.

For a change between a unit root and stationarity, Δy is regressed on a drift and on its own lags.
Where the series is stationary, it is also regressed on its level and on a trend of that stretch's
own. Regressors add their differences, and there their levels. With the coefficients integrated
out, each date has a posterior probability, whose median is reported.
"""

import numpy as np

from jaxkpss.tsa.differences import Data, detrended, orthogonalised
from jaxkpss.tsa.lags import lag, lagmat

LAGS = 3
CANDIDATES = 200  # dates tried at a time
FROM_THE_START = 0.3  # the prior probability that the new state held all along
RATE, RATE_SPREAD = 0.3, 0.3  # the prior mean and deviation of 1 − ρ: from white noise to a walk
DRIFT_SPREAD = 30  # the prior deviations of the other coefficients: the drift is as good as free
SHORT_RUN_SPREAD = 0.4
NEARBY = 40  # times on each side that give the local variance
TEMPER = 0.8  # the likelihood's power: the regression is not the whole truth
NEGLIGIBLE = 12  # of the log likelihood, below its highest


def best_split(cost_before: np.ndarray, cost_after: np.ndarray) -> int:
    """How many first rows to give to the earlier of two known models, for the least total cost."""
    return int(np.argmin(np.cumsum(np.r_[0, cost_before - cost_after])))


class _Split:
    """The regression on a series that is stationary from some time on, or up to it.

    Each regressor is a row. The `own` ones count only while the series reverts, and the `common`
    ones throughout. The response is the last of those.
    """

    def __init__(self, differences: np.ndarray, reverts_after: bool, degree: int) -> None:
        *dx, dy = differences - differences.mean(axis=1, keepdims=True) * (degree > 0)
        dy = dy / (np.sqrt(np.mean(dy**2)) or 1)
        n = len(dy)
        time = np.arange(n) / n
        far_end = -1 if reverts_after else 0  # where the series must be near its level

        def level(differences: np.ndarray) -> np.ndarray:
            before = np.cumsum(differences) - differences
            return before - before[far_end]

        own_trend = [(time - time[far_end]) ** k for k in range(degree + 1)]
        drift = [time**k for k in range(max(degree, bool(dx)))]
        short_run = [*dx, *(lag(each, 1) for each in dx), *lagmat(dy, LAGS).T]
        self.own = np.array([-level(dy), *own_trend, *map(level, dx)])
        self.common = np.array([*drift, *short_run, dy])
        self.after = reverts_after

        # The prior, as one made-up observation for each coefficient.
        spreads = [RATE_SPREAD, 1, *[n**0.5] * degree, *[RATE_SPREAD] * len(dx)]
        spreads += [DRIFT_SPREAD] * len(drift) + [SHORT_RUN_SPREAD] * len(short_run)
        rows = np.column_stack([np.eye(len(spreads)), np.eye(len(spreads), 1) * RATE])
        rows /= np.array(spreads)[:, None]
        self.prior = rows.T @ rows + 1e-6 * np.eye(len(rows) + 1)  # for differences that are all 0

    def grams(self, splits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The cross products at each split, which is the count of differences before the change."""
        k = len(self.own)
        rows = np.vstack([self.own, self.common]) * weights
        edges = np.union1d(splits, [0, len(weights)])
        parts = np.add.reduceat(rows[:k, None] * rows, edges[:-1], axis=2).transpose(2, 0, 1)
        before = np.cumsum(np.concatenate([0 * parts[:1], parts]), axis=0)
        cross = (before[-1] - before if self.after else before)[np.searchsorted(edges, splits)]
        grams = np.repeat((rows @ rows.T)[None], len(splits), axis=0)
        grams[:, :k] = cross
        grams[:, :, :k] = cross.swapaxes(1, 2)
        return grams + self.prior

    def log_likelihoods(self, splits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """−½ log det X'X − (n/2) log RSS, from the diagonal of a Cholesky factor."""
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


def _candidates(low: int, high: int) -> np.ndarray:
    return np.unique(np.linspace(low, high, CANDIDATES).round().astype(int))


def change_in_persistence(data: Data, degree: int, period: int | None, reverts: bool) -> int:
    """The first observation, from 1, of the state that the series is in at its end.

    That state is stationary if it `reverts`, and else has a unit root.
    """
    differences = detrended(data, degree, period)[0]
    triangle = orthogonalised(differences)[1]
    triangle = triangle + np.diag(np.diag(triangle) == 0)
    series_last = np.roll(differences.T, -1, axis=0)
    model = _Split(np.linalg.inv(triangle).T @ series_last, reverts, degree)
    n = len(differences)

    # A rough look gives the weights, and says where to try more dates.
    splits = _candidates(0, n - 1)
    logs = model.log_likelihoods(splits, np.ones(n))
    weights = model.weights(int(splits[np.argmax(logs)]))
    likely = np.flatnonzero(logs > logs.max() - NEGLIGIBLE)
    near = splits.take([likely[0] - 1, likely[-1] + 1], mode="clip")
    splits = np.union1d(splits[::4], [*_candidates(*near), splits[-1]])
    logs = model.log_likelihoods(splits, weights)

    prior = np.gradient(splits) / n if len(splits) > 1 else np.ones(1)
    prior[0] += FROM_THE_START / (1 - FROM_THE_START)
    shares = np.cumsum(prior * np.exp(TEMPER * (logs - logs.max())))
    median = int(splits[np.searchsorted(shares / shares[-1], 0.5)])
    return median + 2 if median else 1
