"""The pattern of a season whose period is known. Series are the columns of an array."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

WILD = 6  # times the 90% point of the steps' sizes, or about ten deviations
MOST_ROUNDS = 30
SETTLED = 0.003  # the correction, as a share of a step, at which those end

Columns = Float[np.ndarray, "observations series"]


class Season(NamedTuple):
    period: float
    harmonics: tuple[int, ...] = ()  # of its waves; with none, each phase has a mean of its own
    wanders: bool = False


def waves(length: int, season: Season) -> Float[np.ndarray, "observations waves"]:
    angles = 2 * np.pi / season.period * np.outer(np.arange(length), season.harmonics)
    return np.hstack([np.cos(angles), np.sin(angles)])


def with_trend(columns: np.ndarray) -> np.ndarray:
    return np.column_stack([columns, np.ones(len(columns)), np.linspace(-1, 1, len(columns))])


def quasi_differences(rows: np.ndarray, persistence: float) -> np.ndarray:
    return rows[1:] - persistence * rows[:-1]


def persistence(levels: np.ndarray, season: Season) -> float:
    """The errors' autocorrelation at lag 1 beside these waves, and the largest of the columns'."""
    design = with_trend(waves(len(levels), season))
    errors = levels - design @ np.linalg.lstsq(design, levels)[0]
    ratios = np.mean(np.diff(errors, axis=0) ** 2, axis=0) / (np.mean(errors**2, axis=0) + 1e-300)
    return float(np.clip(1 - np.min(ratios) / 2, 0, 1))


def _fitter_of_waves(levels: Columns, season: Season) -> Callable[[Columns], Columns]:
    """Cochrane and Orcutt's least squares, which suits a walk and white noise alike."""
    rho = persistence(levels, season)
    shapes = waves(len(levels), season)
    solver = np.linalg.pinv(with_trend(quasi_differences(shapes, rho)), 1e-8)[:-2]
    return lambda columns: shapes @ (solver @ quasi_differences(columns, rho))


def _fitter_of_means(levels: Columns, season: Season) -> Callable[[Columns], Columns]:
    """The steps' mean at each phase, less their drift, summed up."""
    phase = np.arange(len(levels)) % round(season.period)
    counts = np.bincount(phase[1:])

    def fit(columns: Columns) -> Columns:
        means = np.transpose([np.bincount(phase[1:], each) / counts for each in np.diff(columns.T)])
        pattern = np.cumsum(means - means.mean(axis=0), axis=0)
        return np.asarray(pattern - pattern.mean(axis=0))[phase]

    return fit


def _wandering_part(levels: Columns, period: int) -> Columns:
    """X-11's filter: a 3 × 3 average at each phase, of what a centred moving average leaves."""
    from scipy.ndimage import uniform_filter1d

    # The moving average of the levels is taken through their steps, so it follows a trend's ends.
    steps = np.diff(levels, axis=0, prepend=levels[:1])
    steps[0] = steps[period]
    sums = np.cumsum(np.vstack([0 * steps[:1], steps]), axis=0)
    first = np.clip(np.arange(len(steps)) - period // 2, 0, len(steps) - period)
    rest = steps - (sums[first + period] - sums[first]) / period
    for phase in range(period):
        rest[phase::period] = uniform_filter1d(uniform_filter1d(rest[phase::period], 3, 0), 3, 0)
    pattern = np.cumsum(rest, axis=0)
    sums = np.cumsum(np.vstack([0 * pattern[:1], pattern]), axis=0)
    return np.asarray(pattern - (sums[first + period] - sums[first]) / period)


def robust(levels: Columns, observed: np.ndarray | None) -> Columns:
    """With the rows that were not observed interpolated, and wild steps cut short."""
    if observed is not None:
        t = np.arange(len(levels))
        levels = np.transpose([np.interp(t, observed, each[observed]) for each in levels.T])
    steps = np.diff(levels.T, prepend=levels[:1].T)
    middle, high = len(levels) // 2, int(0.9 * len(levels))
    drift = np.partition(steps, middle)[:, middle, None]
    bound = WILD * np.partition(abs(steps - drift), high)[:, high, None]
    return np.cumsum(np.clip(steps, drift - bound, drift + bound), axis=1).T


def pattern(levels: Columns, seasons: Sequence[Season], observed: np.ndarray | None) -> Columns:
    """The sum of these seasons, by backfitting to what `robust` makes of the rest."""
    total = np.zeros_like(levels)
    rest = robust(levels, observed)
    fitters = [(_fitter_of_waves if s.harmonics else _fitter_of_means)(rest, s) for s in seasons]
    for _ in range(MOST_ROUNDS):
        before = total
        for fit in fitters:
            total = total + fit(rest)
            rest = robust(levels - total, observed)
        if (np.std(total - before, axis=0) <= SETTLED * np.diff(rest, axis=0).std(axis=0)).all():
            break
    for season in seasons:
        if season.wanders:
            total = total + _wandering_part(robust(levels - total, observed), round(season.period))
    return total
