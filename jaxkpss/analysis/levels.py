"""The level, trend and slopes of one stretch, and the gaps from them.

`data` has the series in its first column and the regressors in the others. `t` holds the rows'
times, which skip those that are missing.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.analysis import pace
from jaxkpss.analysis.pace import NORMAL_95, Estimate

CLEAR_DRIFT = 3.2  # standard errors, from which a walk is said to have one
BATCHES = 20
BANDS = 100  # of the periodogram, evenly in the log of the frequency
HALF_LIVES, RATIOS = 40, 14  # on the grid of a level that creeps

Data = Float[np.ndarray, "observations series"]


class Fit(NamedTuple):
    level: np.ndarray  # at each row, without the regressors' part
    trend: float  # its change an observation
    gap: np.ndarray | None = None
    half_life: Estimate | None = None
    slopes: tuple[Estimate, ...] = ()


def error_of_mean(values: np.ndarray) -> float:
    """As if they were AR(1), whose long-run variance is (1 + ρ) / (1 − ρ) times its variance."""
    variance = values.var()
    if len(values) < 3 or variance == 0:
        return 0.0
    rho = float(np.clip(1 - np.mean(np.diff(values) ** 2) / (2 * variance), 0, 0.99))
    return math.sqrt(variance * (1 + rho) / (1 - rho) / len(values))


def without_regressors(data: Data, slopes: tuple[Estimate, ...]) -> np.ndarray:
    return np.asarray(data[:, 0] - data[:, 1:] @ np.array([each.point for each in slopes]))


def walking(values: np.ndarray, t: np.ndarray, may_drift: bool) -> Fit:
    """A walk is its own level. Its trend is its mean step, if that is clearly not 0.

    The standard error is by batch means, which allow for any short memory.
    """
    if not may_drift or len(t) <= BATCHES:
        return Fit(values, 0.0)
    ends = np.linspace(0, len(t) - 1, BATCHES + 1).astype(int)
    means = np.diff(values[ends]) / np.diff(t[ends])
    is_clear = abs(means.mean()) > CLEAR_DRIFT * means.std(ddof=1) / math.sqrt(BATCHES)
    return Fit(values, float((values[-1] - values[0]) / (t[-1] - t[0])) if is_clear else 0.0)


def steady(data: Data, t: np.ndarray, degree: int) -> Fit:
    """Around a polynomial, by least squares once the slopes are off."""
    degree = min(degree, len(t) - 1)
    slopes = tuple(pace.slopes(np.diff(data, axis=0), degree)) if data.shape[1] > 1 else ()
    values = without_regressors(data, slopes)
    span = max(t[-1] - t[0], 1)
    basis = np.polynomial.legendre.legvander(2 * (t - t[0]) / span - 1, degree)
    level = basis @ np.linalg.lstsq(basis, values)[0]
    half_life = pace.half_life(np.diff(values - level), degree, len(slopes))
    return Fit(level, float((level[-1] - level[0]) / span), values - level, half_life, slopes)


def _whittle(steps: np.ndarray, rho: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The log likelihood (ρ, ratio) of a walk plus AR(1) gaps, with σ² profiled out.

    `ratio` is the variance of the walk's steps over that of the gaps' innovations. The steps then
    have the spectrum σ² (ratio + |1 − e^iω|² / |1 − ρ e^iω|²).
    """
    power = abs(np.fft.rfft(steps)) ** 2 + 1e-300
    edges = np.unique(np.geomspace(1, len(power), BANDS).round().astype(int))
    counts, sums = np.diff(edges), np.add.reduceat(power, edges[:-1])
    cosine = np.cos(np.pi * (edges[:-1] + edges[1:] - 1) / len(steps))
    rho = rho[:, None, None]
    spectrum = ratio[:, None] + (2 - 2 * cosine) / (1 - 2 * rho * cosine + rho**2)
    return np.asarray(-np.log(spectrum) @ counts - counts.sum() * np.log((1 / spectrum) @ sums))


def _two_scales(values: np.ndarray) -> tuple[Estimate, float, float]:
    """The gaps' half-life, with its posterior interval; and the likeliest ρ and ratio."""
    count = len(values)
    edges = np.geomspace(0.1, max(count / 20, 1), HALF_LIVES + 1)
    rhos = 0.5 ** (1 / np.sqrt(edges[:-1] * edges[1:]))
    ratios = np.geomspace(min((10 / count) ** 2, 0.1), 1, RATIOS)
    logs = _whittle(np.diff(values), rhos, ratios)
    shares = np.cumsum(np.r_[0, np.exp(logs - logs.max()).sum(axis=1)])
    point, low, high = np.interp([0.5, 0.05, 0.95], shares / shares[-1], edges).tolist()
    # The grid's ends stand for all that lies beyond them.
    half_life = Estimate(point, low * (low > 0.2), high if high < edges[-2] else math.inf)
    best = np.unravel_index(np.argmax(logs), logs.shape)
    return half_life, float(rhos[best[0]]), float(ratios[best[1]])


def _precision_bands(count: int, rho: float) -> Float[np.ndarray, "2 observations"]:
    """Of A'A, where A takes e_t to e_t − ρ e_{t−1}: the upper diagonal, and the main one."""
    return np.array([np.full(count, -rho), np.r_[1, np.full(count - 2, 1 + rho**2), 1]])


def _times_bands(bands: np.ndarray, columns: np.ndarray) -> np.ndarray:
    product = bands[1, :, None] * columns
    product[1:] += bands[0, 1:, None] * columns[:-1]
    product[:-1] += bands[0, 1:, None] * columns[1:]
    return np.asarray(product)


def creeping(data: Data, t: np.ndarray, sloping: bool) -> Fit:
    """Around a level that walks, which Whittaker's smoother finds. Slopes are by GLS."""
    from scipy.linalg import solveh_banded

    count = len(t)
    columns = np.column_stack([data, *[t - t[0]] * sloping])
    moves = np.diff(columns, axis=0)
    rough = columns[:, 0] - columns[:, 1:] @ np.linalg.lstsq(moves[:, 1:], moves[:, 0])[0]
    half_life, rho, ratio = _two_scales(rough)

    of_gaps, of_level = _precision_bands(count, rho), _precision_bands(count, 1) / ratio
    centred = columns - columns.mean(axis=0)
    gaps = centred - solveh_banded(of_gaps + of_level, _times_bands(of_gaps, centred))
    gram = centred.T @ _times_bands(of_gaps, gaps)
    inverse = np.linalg.pinv(gram[1:, 1:])
    fitted = inverse @ gram[1:, 0]
    variance = max(gram[0, 0] - fitted @ gram[1:, 0], 0) / count
    reaches = NORMAL_95 * np.sqrt(variance * abs(np.diag(inverse)))
    estimates = [Estimate(b, b - r, b + r) for b, r in np.transpose([fitted, reaches]).tolist()]

    slopes = tuple(estimates[: data.shape[1] - 1])
    gap = gaps[:, 0] - gaps[:, 1:] @ fitted
    trend = float(fitted[-1]) if sloping else 0.0
    return Fit(without_regressors(data, slopes) - gap, trend, gap, half_life, slopes)
