"""The pattern of a season whose period is known. Series are the columns of an array."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.autoregression import first_autocorrelation
from jaxkpss.tsa.seasons.cycles import fourier_terms
from jaxkpss.tsa.trend import fitted, polynomial

MOST_ROUNDS = 30  # of backfitting
SETTLED = 0.003  # the correction, as a share of a usual difference, at which those end

Columns = Float[np.ndarray, "observations series"]
Filter = Callable[[Columns], Columns]


class Season(NamedTuple):
    period: float
    harmonics: tuple[int, ...] = ()  # its Fourier terms; with none, each phase has its own mean
    changes: bool = False  # whether its pattern does
    peaks: tuple[
        tuple[int, ...], ...
    ] = ()  # or else the rows of each day of the month that has one


def waves(length: int, season: Season) -> Float[np.ndarray, "observations waves"]:
    """Its Fourier terms, or a dummy for each of its peaks."""
    t = np.arange(float(length))
    if season.peaks:
        return np.column_stack([np.isin(t, rows) for rows in season.peaks]).astype(float)
    return np.asarray(fourier_terms(t, season.period, season.harmonics))


def with_trend(columns: np.ndarray) -> np.ndarray:
    return np.column_stack([columns, polynomial(len(columns), 1)])


def quasi_differences(rows: np.ndarray, rho: float) -> np.ndarray:
    return rows[1:] - rho * rows[:-1]


def persistence(levels: np.ndarray, season: Season) -> float:
    """The autocorrelation at lag 1 beside these waves, and the largest of the columns'."""
    residuals = levels - fitted(with_trend(waves(len(levels), season)), levels)
    return float(np.clip(first_autocorrelation(residuals).max(), 0, 1))


def seasonal_means(levels: Columns, period: int, degree: int = 1) -> Columns:
    """A mean for each phase, beside a polynomial trend.

    It is least squares on the differences, which is efficient under a unit root. A curved trend is
    fitted first, within the phases (the theorem of Frisch and Waugh).
    """
    phase = np.arange(len(levels)) % period
    counts = np.bincount(phase[1:], minlength=period)

    def means(columns: np.ndarray) -> np.ndarray:
        sums = [np.bincount(phase[1:], each, period) for each in columns.T]
        return np.transpose(sums) / np.maximum(counts, 1)[:, None]

    differences = np.diff(levels, axis=0)
    if degree > 1:
        curve = polynomial(len(differences), degree - 1)[:, 1:]
        within = curve - means(curve)[phase[1:]]
        differences = differences - curve @ np.linalg.lstsq(within, differences)[0]
    rises = means(differences)
    pattern = np.cumsum(rises - rises.mean(axis=0), axis=0)
    return np.asarray(pattern - pattern.mean(axis=0))[phase]


def _estimator(levels: Columns, season: Season, degree: int) -> Filter:
    """For Fourier terms it is that of Cochrane and Orcutt, which suits any persistence."""
    if not (season.harmonics or season.peaks):
        return lambda columns: seasonal_means(columns, round(season.period), degree)
    rho, terms = persistence(levels, season), waves(len(levels), season)
    solver = np.linalg.pinv(with_trend(quasi_differences(terms, rho)), 1e-8)[:-2]
    return lambda columns: terms @ (solver @ quasi_differences(columns, rho))


def _less_moving_average(rows: Columns, period: int) -> Columns:
    """The average is over one cycle: centred, or the first or the last."""
    sums = np.cumsum(np.vstack([0 * rows[:1], rows]), axis=0)
    first = np.clip(np.arange(len(rows)) - period // 2, 0, len(rows) - period)
    return np.asarray(rows - (sums[first + period] - sums[first]) / period)


def _changing_part(levels: Columns, period: int) -> Columns:
    """X-11's filter: a 3 × 3 average at each phase, of what a centred moving average leaves.

    It works on the differences, so that it follows a trend to its ends.
    """
    from scipy.ndimage import uniform_filter1d

    differences = np.diff(levels, axis=0, prepend=levels[:1])
    differences[0] = differences[period]
    rest = _less_moving_average(differences, period)
    for phase in range(period):
        rest[phase::period] = uniform_filter1d(uniform_filter1d(rest[phase::period], 3, 0), 3, 0)
    return _less_moving_average(np.cumsum(rest, axis=0), period)


def pattern(levels: Columns, seasons: Sequence[Season], mended: Filter, degree: int = 1) -> Columns:
    """The sum of these seasons, by backfitting.

    Each is fitted to what the others leave, once that is `mended` of missing rows or outliers.
    """
    total, rest = np.zeros_like(levels), mended(levels)
    estimators = [_estimator(rest, season, degree) for season in seasons]
    for _ in range(MOST_ROUNDS):
        before = total
        for estimate in estimators:
            total = total + estimate(rest)
            rest = mended(levels - total)
        if (np.std(total - before, axis=0) <= SETTLED * np.diff(rest, axis=0).std(axis=0)).all():
            break
    for season in seasons:
        if season.changes:
            total = total + _changing_part(mended(levels - total), round(season.period))
    return total
