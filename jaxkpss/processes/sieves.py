"""Models of a series' steps, whose residuals a bootstrap resamples."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.processes.steps import radius

MODELS = 256
STABLE = 0.995  # the largest root of a model that is drawn
ROWS_A_LAG = 10

Steps = Float[np.ndarray, " steps"]
Trend = Float[np.ndarray, "steps terms"]


class Sieve(NamedTuple):
    taps: Float[np.ndarray, "2 order models"]  # ar, then ma; each path takes one of the models
    residuals: Steps
    tilt: float = 0.0  # their correlation at lag 1 is this times `half_wave`


def half_wave(observations: int) -> Float[np.ndarray, " observations"]:
    """The slowest change in time: from 1 to −1."""
    return np.cos(np.linspace(0, np.pi, observations))


def none(steps: Steps, trend: Trend) -> Sieve:
    return Sieve(np.zeros((2, 1, 1)), steps)


def _lagged(steps: Steps, order: int) -> list[Steps]:
    padded = np.concatenate([np.zeros(order), steps])
    return [padded[order - lag : -lag] for lag in range(1, order + 1)]


def restricted(sieve: Sieve, steps: Steps) -> Sieve:
    """With the residuals that its mean model alone leaves, from which it gives back these steps."""
    from scipy.signal import lfilter

    ar, ma = sieve.taps.mean(axis=2)
    shocks = lfilter(np.r_[1, -ar], np.r_[1, ma], steps)
    return sieve._replace(residuals=shocks - sieve.tilt * _echo(shocks))


def _echo(shocks: Steps) -> Steps:
    """w_t u_{t−1}, for the half wave w and a walk's shocks u."""
    return half_wave(len(shocks) + 1)[1:] * _lagged(shocks, 1)[0]


def _stable(ar: np.ndarray, largest: float = STABLE) -> np.ndarray:
    """With its roots drawn in, if they are too large. The steps of a bubble have such."""
    return ar * min(1, largest / max(radius(list(ar)), largest)) ** np.arange(1, len(ar) + 1)


def posterior(steps: Steps, trend: Trend) -> Sieve:
    """Draws of an ARMA(r, 1), with the residuals of the likeliest model.

    A plain autoregression is not enough for a short stretch: false alarms come from a moving
    average with a root near −1, which it approaches too slowly. That root is uncertain, so the
    limit must allow for what the stretch could not settle.

    Given the moving-average coefficient, the model is a linear regression with a conjugate prior.
    That coefficient has a flat prior on a grid, and the one at lag j a deviation of 0.5 / j.
    """
    from scipy.signal import lfilter

    count = len(steps)
    order = min(12, round(count ** (1 / 3)) - 1)
    start = np.eye(count, 1)  # stands for all that came before the first step
    columns = np.column_stack([steps, *_lagged(steps, order), start, trend])
    prior = np.diag(np.r_[(2.0 * np.arange(1, order + 1)) ** 2, 1, np.zeros(trend.shape[1])])
    grid, fits, evidence = np.linspace(-0.98, 0.98, 99), [], []
    for ma in grid:
        target, design = np.hsplit(lfilter([1], [1, ma], columns, axis=0), [1])
        precision = design.T @ design + prior
        mean = np.linalg.solve(precision, design.T @ target[:, 0])
        rss = np.sum((target[:, 0] - design @ mean) ** 2) + mean @ prior @ mean
        fits.append((mean, np.linalg.cholesky(np.linalg.inv(precision) * rss / count)))
        evidence.append(-np.linalg.slogdet(precision)[1] - (count - trend.shape[1]) * np.log(rss))
    weights = np.exp((np.array(evidence) - max(evidence)) / 2)

    random, models = np.random.default_rng(0), []
    for index in random.choice(len(grid), MODELS, p=weights / weights.sum()):
        mean, root = fits[index]
        ar = (mean + root @ random.standard_normal(len(mean)))[:order]
        models.append([_stable(ar), np.eye(1, order)[0] * grid[index]])
    best = int(np.argmax(weights))
    residuals = lfilter([1], [1, grid[best]], steps - columns[:, 1:] @ fits[best][0])
    return Sieve(np.moveaxis(np.array(models), 0, -1), residuals - residuals.mean())


def _tilt(residuals: Steps, shocks: Steps) -> tuple[Steps, float]:
    """The r_t and ψ of e_t = ψ w_t u_{t−1} + r_t, for the half wave w and a walk's shocks u.

    Lags fit the mean correlation. Steps that cancel only later would pass for a walk that stops.
    """
    echo = _echo(shocks)
    tilt = float(np.clip(echo @ residuals / (echo @ echo + 1e-300), -1, 1))
    return residuals - tilt * echo, tilt


def dickey_fuller(steps: Steps, trend: Trend) -> Sieve:
    """The lags of Δy_t = trend + γ y_{t−1} + Σ φ_j Δy_{t−j} + e_t, as many as Schwarz's rule takes.

    With γ free, a series that reverts does not pass for a walk whose steps cancel. So this suits
    the very series that is to be judged (Paparoditis and Politis 2003).
    """
    count = len(steps)
    most = min(int(12 * (count / 100) ** 0.25), count // ROWS_A_LAG, 24)
    levels = np.cumsum(np.column_stack([trend, steps]), axis=0) - np.column_stack([trend, steps])
    columns = np.column_stack([np.ones(count), levels, *_lagged(steps, most), steps])
    r = np.asarray(np.linalg.qr(columns, mode="r"))

    fixed = 1 + levels.shape[1]
    squares = np.cumsum(r[::-1, -1] ** 2)[::-1][fixed:]  # that each order leaves
    criterion = count * np.log(squares + 1e-300) + np.log(count) * np.arange(most + 1)
    size = fixed + int(np.argmin(criterion))
    coefficients = np.linalg.lstsq(r[:size, :size], r[:size, -1])[0]
    ar = _stable(coefficients[fixed:]) if size > fixed else np.zeros(1)
    residuals = steps - columns[:, :size] @ coefficients
    shocks = np.convolve(steps, np.r_[1, -ar])[:count]  # as if γ were 0
    return Sieve(np.array([ar, 0 * ar])[:, :, None], *_tilt(residuals, shocks))
