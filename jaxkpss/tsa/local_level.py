"""The local level model with autoregressive noise, and any regressors:

    y_t = β'x_t + μ_t + u_t,        μ_t = μ_{t−1} + η_t,        u_t = ρ u_{t−1} + e_t.

The signal-to-noise ratio q is var η / var e. Whittle's likelihood gives ρ and q. Given those,
Whittaker's smoother gives the level μ, and generalised least squares gives β.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.autoregression import Estimate
from jaxkpss.tsa.cointegration import Data

BANDS = 100  # into which the periodogram is summed, evenly in the log of the frequency
HALF_LIVES, RATIOS = 40, 14  # on the grid of the likelihood
SHORTEST_HALF_LIFE = 0.1  # ρ = 0.001, which stands for white noise
FEWEST_HALF_LIVES = 20  # in the series; slower noise could not be told from the level

Bands = Float[np.ndarray, "2 observations"]  # of a symmetric matrix: above its diagonal, and on it


class LocalLevel(NamedTuple):
    noise: np.ndarray  # u_t
    half_life: Estimate  # of that
    slopes: list[Estimate]


def whittle(differences: np.ndarray, rho: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The log likelihood at each (ρ, q), with σ² = var e profiled out.

    Δy has the spectrum σ² (q + |1 − e^iω|² / |1 − ρ e^iω|²).
    """
    power = abs(np.fft.rfft(differences)) ** 2 + 1e-300
    edges = np.unique(np.geomspace(1, len(power), BANDS).round().astype(int))
    counts, sums = np.diff(edges), np.add.reduceat(power, edges[:-1])
    cosine = np.cos(np.pi * (edges[:-1] + edges[1:] - 1) / len(differences))
    rho = rho[:, None, None]
    spectrum = q[:, None] + (2 - 2 * cosine) / (1 - 2 * rho * cosine + rho**2)
    return np.asarray(-np.log(spectrum) @ counts - counts.sum() * np.log((1 / spectrum) @ sums))


def _parameters(values: np.ndarray) -> tuple[Estimate, float, float]:
    """The half-life's posterior under log-uniform priors; and the likeliest ρ and q."""
    count = len(values)
    edges = np.geomspace(SHORTEST_HALF_LIFE, max(count / FEWEST_HALF_LIVES, 1), HALF_LIVES + 1)
    rhos = 0.5 ** (1 / np.sqrt(edges[:-1] * edges[1:]))
    ratios = np.geomspace(min((10 / count) ** 2, 0.1), 1, RATIOS)  # with less, μ hardly moves
    logs = whittle(np.diff(values), rhos, ratios)
    shares = np.cumsum(np.r_[0, np.exp(logs - logs.max()).sum(axis=1)])
    point, low, high = np.interp([0.5, 0.05, 0.95], shares / shares[-1], edges).tolist()
    # The grid's ends stand for all that lies beyond them.
    low = low if low > 2 * SHORTEST_HALF_LIFE else 0.0
    high = high if high < edges[-2] else math.inf
    best = np.unravel_index(np.argmax(logs), logs.shape)
    return Estimate(point, low, high), float(rhos[best[0]]), float(ratios[best[1]])


def _precision(count: int, rho: float) -> Bands:
    """Of an AR(1) series whose innovations have the variance 1."""
    return np.array([np.full(count, -rho), np.r_[1, np.full(count - 2, 1 + rho**2), 1]])


def _product(bands: Bands, columns: np.ndarray) -> np.ndarray:
    product = bands[1, :, None] * columns
    product[1:] += bands[0, 1:, None] * columns[:-1]
    product[:-1] += bands[0, 1:, None] * columns[1:]
    return np.asarray(product)


def fit(data: Data) -> LocalLevel:
    from scipy.linalg import solveh_banded

    count, differences = len(data), np.diff(data, axis=0)
    rough_slopes = np.linalg.lstsq(differences[:, 1:], differences[:, 0])[0]
    half_life, rho, q = _parameters(data[:, 0] - data[:, 1:] @ rough_slopes)

    of_noise, of_level = _precision(count, rho), _precision(count, 1) / q
    centred = data - data.mean(axis=0)
    noise = centred - solveh_banded(of_noise + of_level, _product(of_noise, centred))
    gram = centred.T @ _product(of_noise, noise)
    inverse = np.linalg.pinv(gram[1:, 1:])
    slopes = inverse @ gram[1:, 0]
    variance = max(gram[0, 0] - slopes @ gram[1:, 0], 0) / count
    errors = np.sqrt(variance * abs(np.diag(inverse)))
    estimates = list(map(Estimate.of, slopes, errors))
    return LocalLevel(noise[:, 0] - noise[:, 1:] @ slopes, half_life, estimates)
