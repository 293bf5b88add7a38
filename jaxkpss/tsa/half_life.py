"""The speed of mean reversion, from the augmented Dickey-Fuller regression

    Δy_t = −k y_{t−1} + trend + Σ φ_j Δy_{t−j} + e_t.

k is the rate of mean reversion. Without lags it is 1 − ρ, and the half-life is log ½ / log ρ.
"""

import math

import numpy as np

from jaxkpss.tsa.autoregression import NORMAL_95, Estimate, with_lags
from jaxkpss.tsa.lags import lagmat
from jaxkpss.tsa.trend import polynomial

MOST_LAGS = 4  # as in the segments of `detect`
ROWS_A_LAG = 20
SPARE_ROWS = 4  # beyond the coefficients, without which nothing is estimated


def unbiased_rate(rate: float, lags: np.ndarray, terms: int, rows: int) -> float:
    """Least squares overstates k by Kendall's bias, (1 + 3ρ) / n if only a constant is fitted.

    Each of so many further `terms` adds (1 + ρ) / n.
    """
    rho = 1 - rate
    return float(rate - (1 + 3 * rho + terms * (1 + rho)) * (1 - lags.sum()) / rows)


def halving_time(rate: float, lags: np.ndarray) -> float:
    """The time after which the impulse response stays below ½."""
    if rate <= 0:
        return math.inf
    if not len(lags):
        return math.log(0.5) / math.log1p(-rate) if rate < 1 else 0.0
    in_levels = np.convolve([1, -1], [1, *-lags])
    in_levels[1] += rate
    roots = np.roots(in_levels)
    largest = float(abs(roots).max())
    if largest >= 1:
        return math.inf

    # By partial fractions the response is Σ load · root^t. Those need distinct roots.
    roots = roots + 1e-9 * np.arange(len(roots))
    loads = roots ** len(lags) / (roots[:, None] - roots + np.eye(len(roots))).prod(axis=1)
    surely_below = math.log(0.5 / abs(loads).sum()) / math.log(max(largest, 0.01)) + 2
    t = np.unique(np.linspace(0, surely_below, 200).astype(int))
    response = (roots.astype(complex) ** t[:, None] @ loads).real
    last = int(np.flatnonzero(response >= 0.5)[-1])
    above, below = response[last], max(response[last + 1], 1e-300)
    share = math.log(0.5 / above) / math.log(below / above)
    return float(t[last] + share * (t[last + 1] - t[last]))


def half_life(residuals: np.ndarray, degree: int, regressors: int = 0) -> Estimate:
    """Of the residuals from a trend of this degree, and from so many regressors."""
    differences = np.diff(residuals)
    most = min(MOST_LAGS, len(differences) // ROWS_A_LAG)
    rows, fixed = len(differences) - most, 2 + degree
    if rows < fixed + regressors + SPARE_ROWS:
        return Estimate(math.inf, 0.0, math.inf)
    columns = [-residuals[most:-1], polynomial(len(differences), degree)[most:]]
    fit = with_lags(columns, lagmat(differences, most)[most:], differences[most:])
    estimate, lags = fit.coefficients[0], fit.coefficients[fixed:]
    rate = unbiased_rate(estimate, lags, degree + regressors, rows)
    reach = NORMAL_95 * float(np.linalg.norm(fit.influence()[0]))
    # In a short series the correction could leave no reversion at all, so it takes at most half.
    point = halving_time(max(rate, estimate / 2), lags)
    ends = halving_time(rate + reach, lags), halving_time(rate - reach, lags)
    return Estimate(point, min(point, *ends), max(point, *ends))
