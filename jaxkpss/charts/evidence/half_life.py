"""How fast a stretch reverts: the time after which a gap stays below half its first size.

It comes from the impulse response of an autoregression around a trend, with the lags chosen by
Schwarz's criterion. For ε_t = ρ ε_{t−1} + e_t it is log ½ / log ρ.
"""

import math

import numpy as np

from jaxkpss.charts.evidence.dating import lagged

LAGS = 4
NORMAL_95 = 1.645


def _halving(pull: float, lags: np.ndarray) -> float:
    """Of Δε_t = −pull · ε_{t−1} + Σ lags_j Δε_{t−j} + e_t."""
    if pull <= 0:
        return math.inf
    if not len(lags):
        return math.log(0.5) / math.log1p(-pull) if pull < 1 else 0.0
    roots = np.roots(np.convolve([1, -1], [1, *-lags]) + pull * np.eye(1, len(lags) + 2, 1)[0])
    radius = abs(roots).max()
    if radius >= 1:
        return math.inf
    roots = roots + 1e-9 * np.arange(len(roots))  # apart, for the partial fractions
    loads = roots ** len(lags) / (roots[:, None] - roots + np.eye(len(roots))).prod(axis=1)
    reach = math.log(0.5 / abs(loads).sum()) / math.log(max(radius, 0.01)) + 2
    t = np.unique(np.linspace(0, reach, 200).astype(int))
    response = (roots.astype(complex) ** t[:, None] @ loads).real
    k = int(np.flatnonzero(response >= 0.5)[-1])
    above, below = response[k], max(response[k + 1], 1e-300)
    return float(t[k] + (t[k + 1] - t[k]) * math.log(0.5 / above) / math.log(below / above))


def estimate(steps: np.ndarray, degree: int) -> tuple[float, float, float]:
    """The half-life of the stretch with these steps, and its 90% interval, which may be endless."""
    most = min(LAGS, len(steps) // 20)
    n = len(steps) - most
    if n < degree + 6:
        return math.inf, 0.0, math.inf
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(steps)), degree)
    columns = np.column_stack([steps - np.cumsum(steps), trend, *lagged(steps, most)])[most:]
    basis, factor = np.linalg.qr(columns)
    target, fewest = steps[most:], degree + 2
    loads = basis.T @ target
    squares = np.maximum(target @ target - np.cumsum(loads**2)[fewest - 1 :], 1e-300)
    size = fewest + int(np.argmin(n * np.log(squares) + math.log(n) * np.arange(most + 1)))
    inverse = np.linalg.pinv(factor[:size, :size])
    fit, residuals = inverse @ loads[:size], target - basis[:, :size] @ loads[:size]
    # White's standard error, which allows for a variance that changes.
    error = float(np.linalg.norm(basis[:, :size] @ inverse[0] * residuals)) * n / (n - size)
    # Least squares overstates the pull, by Kendall's bias and one more term for each power of t.
    pull = fit[0] - (degree + 1 + (degree + 3) * (1 - fit[0])) * (1 - fit[fewest:].sum()) / n
    pulls = (max(pull, fit[0] / 2), pull + NORMAL_95 * error, pull - NORMAL_95 * error)
    point, *ends = (_halving(float(each), fit[fewest:]) for each in pulls)
    return point, min(point, *ends), max(point, *ends)
