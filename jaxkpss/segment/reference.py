"""The exact posterior of `model.py` for one series, over every way to cut it, in O(n²).

It shares the priors and the weights with the fast code, and nothing else. A cut is a number of
differences: the segment from a to b explains Δy[a:b].

It leaves out what the fast code adds for long series: θ between the points of its grid, and blocks.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter
from scipy.special import gammaln, logsumexp

from jaxkpss.segment import model
from jaxkpss.segment.model import DRIFTING, EXPLOSIVE, FREEDOM, LAGS, REVERTING, WANDERING
from jaxkpss.tsa.lags import lag
from jaxkpss.tsa.volatility import median, volatility

NODES = 16  # of Gauss's rule, in log |k|

PerEnd = Float[np.ndarray, " ends"]  # for each end of the segments that share a start


class Observed(NamedTuple):
    """The differences, less their mean, in units of a usual one."""

    tame: np.ndarray  # with the outliers cut short
    excess: np.ndarray  # what was cut off. It moves the level, and skips the MA filter and the lags
    weights: np.ndarray
    mean: float
    outlyingness: np.ndarray


def observed(y: np.ndarray) -> Observed:
    differences = np.diff(y)
    own = volatility(differences)
    unit = float(np.sqrt(median(own.variance))[0])
    weights = own.weights * unit**2
    mean = np.average(differences, weights=weights)
    centred = (differences - mean) / unit
    tame = median(centred) + (centred - median(centred)) / np.sqrt(np.maximum(1, own.outlyingness))
    weights[0] = 0  # the first difference stands for its own lags
    return Observed(tame, centred - tame, weights, mean / unit, own.outlyingness)


def whitened(differences: np.ndarray, theta: float) -> np.ndarray:
    """w_t = Δy_t − θ w_{t−1}, from the w_0 with the least sum of squares."""
    from_zero = lfilter([1], [1, theta], differences)
    of_first = (-theta) ** np.arange(1, len(differences) + 1)
    return np.asarray(from_zero - of_first * (from_zero @ of_first) / (1 + of_first @ of_first))


def columns(white: np.ndarray, excess: np.ndarray, start: int) -> np.ndarray:
    """1, τ, z, w and the lags of w, from this start on."""
    w = (white + excess)[start:]
    lags = [lag(white, by, white[0])[start:] for by in range(1, LAGS + 1)]
    return np.column_stack([np.ones(len(w)), np.arange(len(w)), np.cumsum(w) - w, w, *lags])


def prior_variance(data: Observed) -> float:
    """The centre s² of σ²'s prior: what one regression on the whole series leaves.

    A usual difference is added to its residuals, which a short series could fit exactly.
    """
    rows = columns(data.tame, data.excess, 0) * np.sqrt(data.weights)[:, None]
    response, regressors = rows[:, 3], np.delete(rows, 3, axis=1)
    residuals = response - regressors @ np.linalg.lstsq(regressors, response)[0]
    return float(residuals @ residuals + 1) / (len(rows) - regressors.shape[1] + 1)


class Segments:
    """Those that share a start and a θ."""

    def __init__(self, data: Observed, white: np.ndarray, start: int, mean: float) -> None:
        rows, weights = columns(white, data.excess, start), data.weights[start:]
        products = weights[:, None, None] * rows[:, :, None] * rows[:, None, :]
        self.gram = np.cumsum(products, axis=0)[model.SHORTEST - 1 :]
        self.n = np.arange(model.SHORTEST, len(rows) + 1)
        self.variance = self.n / self.gram[:, 0, 0]  # of a difference, over σ²
        self.s2, self.mean = prior_variance(data), mean

    def log_likelihood(self, k: PerEnd, of_level: PerEnd, sloping: bool, order: int) -> PerEnd:
        """Given k, it is a linear regression with a conjugate prior. `of_level` is var c / σ².

        Scale each regressor by its prior deviation. With X those and r the response, it is

            −½ log |I + X'X| − ½ (n + ν) log(ν s² + r'r − r'X (I + X'X)⁻¹ X'r) + a constant.
        """
        one, tau, z, w, *lags = np.eye(4 + LAGS)[:, None] * np.ones((1, len(k), 1))
        trend = one + k[:, None] * tau
        of_slope = sloping * model.SLOPE_VARIANCE * self.variance
        regressors = [np.sqrt(of_level)[:, None] * one, np.sqrt(of_slope)[:, None] * trend]
        regressors += [lags[j] * model.LAG_DEVIATIONS[j] / self.s2**0.5 for j in range(order)]
        response = w + k[:, None] * z
        if not sloping:  # the mean was taken off the differences, and is put back
            response += self.mean * trend

        mixes = np.stack([*regressors, response], axis=1)
        moments = mixes @ self.gram @ mixes.swapaxes(1, 2)
        xx, xr, rr = (
            moments[:, :-1, :-1] + np.eye(2 + order),
            moments[:, :-1, -1],
            moments[:, -1, -1],
        )
        squares = rr - np.sum(xr * np.linalg.solve(xx, xr[..., None])[..., 0], axis=1)
        constant = gammaln((self.n + FREEDOM) / 2) - gammaln(FREEDOM / 2)
        constant += FREEDOM / 2 * np.log(FREEDOM * self.s2)
        fit = (self.n + FREEDOM) * np.log(FREEDOM * self.s2 + squares)
        return np.asarray(constant - (np.linalg.slogdet(xx)[1] + fit) / 2)

    def unit_root(self, sloping: bool, order: int) -> PerEnd:
        return self.log_likelihood(0.0 * self.n, 0.0 * self.n, sloping, order)

    def stationary(self, sloping: bool, order: int) -> PerEnd:
        """The level starts in its stationary law, so that var c = σ² k / (2 − k)."""
        precision = self.gram[:, 4, 4] + self.s2 / model.LAG_DEVIATIONS[0] ** 2
        first_lag = self.gram[:, 4, 3] / precision if order else 0.0
        persistence = np.clip(1 - first_lag, *model.PERSISTENCE)
        variance = self.variance / np.minimum(persistence, 1)
        least = np.minimum(model.LEAST_RATE * persistence / self.n, 1)
        rates, weights = log_uniform(least, model.LARGEST_RATE)
        logs = [self.log_likelihood(k, variance * k / (2 - k), sloping, order) for k in rates]
        return logsumexp(logs, axis=0, b=weights) + np.log(np.minimum(self.n / model.BRIEF, 1))

    def explosive(self, order: int) -> PerEnd:
        growths, weights = log_uniform(model.LEAST_GROWTH / self.n, model.MOST_GROWTH / self.n)
        of_level = model.GROWTH_LEVEL * self.variance
        logs = [self.log_likelihood(-g, g * of_level, False, order) for g in growths]
        return logsumexp(logs, axis=0, b=weights)


def log_uniform(low: PerEnd, high: PerEnd | float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a mean over that prior."""
    places, weights = np.polynomial.legendre.leggauss(NODES)
    return low * (high / low) ** ((places[:, None] + 1) / 2), weights[:, None] / 2


def evidence(data: Observed, start: int) -> Float[np.ndarray, "states ends"]:
    """The log of each state's prior weight times its marginal likelihood."""
    found = np.full((len(model.STATES), len(data.tame) - start - model.SHORTEST + 1), -np.inf)

    def add(state: int, sloping: bool, weight: PerEnd | float, log_likelihood: PerEnd) -> None:
        with np.errstate(divide="ignore"):
            log_prior = np.log(model.CLASS_PRIOR[state, int(sloping)] * weight)
        found[state] = np.logaddexp(found[state], log_prior + log_likelihood)

    orders = list(zip(model.LAG_ORDERS, model.LAG_PRIOR, strict=True))
    for theta, weight in zip(*model.ma_prior(len(data.tame)), strict=True):
        own = Segments(data, whitened(data.tame, theta), start, data.mean / (1 + theta))
        is_mild = theta in model.MILD_MA
        is_possible = is_mild | ((1 + theta) * own.n >= model.LEAST_PERMANENT_IN_SEGMENT)
        of_theta = is_possible * weight * np.sqrt(1 - theta**2)  # the root is for the unknown w_0
        for (order, of_order), of_noise in zip(orders, model.LAGS_IN_LOCAL_LEVEL, strict=True):
            of_walk = of_theta * of_order * (1 if is_mild else of_noise)
            for sloping in (False, True):
                state = WANDERING if is_mild else DRIFTING
                add(state, sloping, of_walk, own.unit_root(sloping, order))
                add(REVERTING, sloping, of_theta * of_order, own.stationary(sloping, order))
            if theta == 0:
                add(EXPLOSIVE, False, of_order, own.explosive(order))

    # A drift that is itself a random walk is taken off as an exponential average.
    surprises = whitened(np.diff(data.tame, prepend=data.tame[0]), model.DRIFT_MA)
    if data.weights @ surprises**2 < data.weights @ data.tame**2:
        own = Segments(data, surprises, start, 0.0)
        for order, of_order in orders:
            add(WANDERING, True, model.DRIFT_WEIGHT * of_order, own.unit_root(False, order))
    return found


def sums_to_each_cut(segments: Float[np.ndarray, "starts ends"]) -> Float[np.ndarray, " cuts"]:
    """The log of the sum, over all partitions that end there, of their segments' product."""
    sums = np.zeros(len(segments))
    for end in range(1, len(segments)):
        sums[end] = np.logaddexp.reduce(sums[:end] + segments[:end, end])
    return sums


class Exact(NamedTuple):
    states: Float[np.ndarray, "states differences"]  # their probabilities
    changes: Float[np.ndarray, " cuts"]  # the probability of each cut
    log_odds: float  # that the series is stationary somewhere


def posterior(y: np.ndarray) -> Exact:
    data = observed(y)
    n = len(data.tame)
    of_cut = np.r_[1.0, np.full(n, model.CHANGES / n)]
    np.add.at(of_cut, *model.cuts_at_large_differences(data.outlyingness))

    by_state = np.full((len(model.STATES), n + 1, n + 1), -np.inf)
    for start in (0, *range(model.SHORTEST, n - model.SHORTEST + 1)):
        by_state[:, start, start + model.SHORTEST :] = np.log(of_cut[start]) + evidence(data, start)

    segments = np.logaddexp.reduce(by_state)
    forward = sums_to_each_cut(segments)
    backward = sums_to_each_cut(segments[::-1, ::-1].T)[::-1]
    probabilities = np.exp(forward[:, None] + by_state + backward - forward[-1])
    begun, ended = probabilities.sum(axis=2), probabilities.sum(axis=1)

    never_stationary = sums_to_each_cut(np.logaddexp.reduce(np.delete(by_state, REVERTING, 0)))
    log_odds = np.log(np.expm1(forward[-1] - never_stationary[-1]))
    return Exact(np.cumsum(begun - ended, axis=1)[:, :-1], ended.sum(axis=0)[:-1], float(log_odds))
