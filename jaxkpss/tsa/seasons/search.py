"""Which seasons a series has.

A line in the spectrum proposes a period. The model is then selected by penalised likelihood, among
Fourier terms at that period, such terms at a round one, and a mean for each phase. The season is
removed, and the search goes on.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxkpss.tsa import missing, outliers
from jaxkpss.tsa.lags import lagmat
from jaxkpss.tsa.seasons import months, patterns, spectrum
from jaxkpss.tsa.seasons.patterns import Columns, Season, quasi_differences, with_trend
from jaxkpss.tsa.trend import fitted

MOST_SEASONS = 3  # a day, a week and a year
MOST_HARMONICS = 12  # which give any pattern of 24 hours exactly
FEWEST_CYCLES = 1.85  # two, less the error of a period that is estimated
FAST = 8  # cycles in the series, from which a line is looked for in the periodogram
MEANS_FROM = 3  # cycles, from which each phase may have a mean of its own
CHANGES_FROM = 6  # cycles, from which the periodogram has ordinates beside and between harmonics
CHANGE_LEVEL = 0.003  # the probability of calling a fixed pattern a changing one
SIGNIFICANT = 5  # a harmonic's ordinate over the mean of those around it: p = exp(−5)
CYCLE_LAGS = 3  # of an autoregression: two for a cycle of no fixed length, and one for a unit root
EVEN = 0.15  # the share by which the distances of recurring peaks may differ, as months' do

# Penalties, in twice the log likelihood. They are set by simulation, so that a whole period is
# found as such, and another to its decimals.
OF_PARAMETER = 3  # between Akaike's and Schwarz's
OF_MULTIPLE = 14  # times the log of the number of the line's cycles in one season
OF_FREE_PERIOD = 16
OF_UNUSUAL_PERIOD = 6


def _mended(observed: np.ndarray, levels: Columns) -> Columns:
    return outliers.winsorised(missing.interpolated(levels, observed))


def _without_stray_outliers(levels: np.ndarray) -> np.ndarray:
    """Two or three make lines in a spectrum. Those that recur evenly may be a season's peaks."""
    found = outliers.additive(levels[:, None])
    distances = np.diff([each.rows[0] for each in found])
    usual = np.median(distances) if len(distances) else 0
    if np.sum(abs(distances - usual) <= EVEN * usual) >= max(2, len(distances) / 2):
        return levels
    return outliers.without(levels[:, None], found)[:, 0]


def _steadiest_combination(data: Columns) -> Columns:
    """That of the series whose differences vary least. It favours no order of them."""
    if data.shape[1] == 1:
        return data
    differences = np.diff(data.T)
    differences -= differences.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(differences, axis=1, keepdims=True) + 1e-300
    correlations = (differences / sizes) @ (differences / sizes).T
    return data @ (np.linalg.eigh(correlations)[1][:, :1] / sizes)


def _line(levels: np.ndarray, usual: Sequence[float]) -> float | None:
    if len(levels) < spectrum.FEWEST:
        return None
    differences = np.diff(levels)
    differences = (differences - differences.mean()) / (differences.std() or 1)
    return spectrum.line(differences, FAST) or spectrum.slow_cycle(levels, usual)


class _Selection:
    """Models of a season for a series that has a line, judged on its quasi-differences."""

    def __init__(self, levels: np.ndarray, line: float) -> None:
        self.length = len(levels)
        self.rho = patterns.persistence(levels, Season(line, (1,)))
        self.target = quasi_differences(levels, self.rho)
        self.target = self.residuals(Season(line))

    def residuals(self, season: Season) -> np.ndarray:
        design = with_trend(patterns.waves(self.length - 1, season))
        return np.asarray(self.target - design @ np.linalg.lstsq(design, self.target, 1e-8)[0])

    def criterion(self, season: Season) -> float:
        """−2 log likelihood, with the penalty of the pattern's parameters."""
        if season.harmonics:
            residuals, count = self.residuals(season), 2 * len(season.harmonics)
        else:
            phase = np.arange(len(self.target)) % round(season.period)
            residuals = self.target - (np.bincount(phase, self.target) / np.bincount(phase))[phase]
            count = round(season.period) - 1
        squares = max(residuals @ residuals, 1e-12 * self.target @ self.target)
        return len(residuals) * math.log(squares) + OF_PARAMETER * count

    def with_best_period(self, season: Season) -> Season:
        """With the best period within half a cycle in the series."""
        from scipy.optimize import minimize_scalar

        cycles = self.length / season.period
        best = minimize_scalar(
            lambda each: self.criterion(season._replace(period=self.length / each)),
            bounds=(max(cycles - 0.5, 1.5), min(cycles + 0.5, self.length / 2)),
            options={"xatol": 1e-4},
        )
        return season._replace(period=float(self.length / best.x))

    def with_harmonics(self, line: float, multiples: Sequence[int]) -> Season:
        """The multiple of the line whose other harmonics stand out most, with those that do."""
        from scipy.ndimage import median_filter

        residuals = self.residuals(Season(line, (1,)))
        power = abs(np.fft.rfft(residuals, 8 * self.length)) ** 2
        background = median_filter(power[::8], 25, mode="mirror") / math.log(2) + 1e-300
        gains = {}
        for multiple in multiples:
            period = multiple * line
            numbers = np.arange(1, min(MOST_HARMONICS, int(period / 2)) + 1)
            at = np.round(8 * self.length * numbers / period).astype(int)
            excess = np.maximum(power[at] / background[at // 8] - SIGNIFICANT, 0)
            harmonics = tuple(sorted({multiple, *numbers[excess > 0].tolist()}))
            gains[Season(period, harmonics)] = 2 * excess.sum() - OF_MULTIPLE * math.log(multiple)
        return max(gains, key=gains.__getitem__)


def _rounded(period: float, length: int, usual: Sequence[float]) -> float:
    """A usual period within a cycle in the series, or else the nearest whole one."""
    near = (each for each in usual if abs(length / each - length / period) < 1)
    return next(near, round(period))


def _whole_periods(line: float, length: int) -> set[int]:
    """A line may be any harmonic. A changing season's is off by up to a cycle in the series."""
    found: set[int] = set()
    for period in line * np.arange(1, MOST_HARMONICS + 1):
        slack = min(period * line / length, 8)
        found.update(range(round(period - slack), round(period + slack) + 1))
    return found


def _season_of(levels: np.ndarray, line: float, usual: Sequence[float]) -> Season:
    selection, length = _Selection(levels, line), len(levels)
    line = selection.with_best_period(Season(line, (1,))).period
    multiples = range(1, min(MOST_HARMONICS, max(1, int(length / line / FEWEST_CYCLES))) + 1)
    free = selection.with_best_period(selection.with_harmonics(line, multiples))
    whole = {*_whole_periods(line, length), *(each for each in usual if each == round(each))}
    others = [
        free._replace(period=_rounded(free.period, length, usual)),
        *(Season(each) for each in sorted(whole) if 2 <= each <= length / MEANS_FROM),
    ]

    def penalty(season: Season) -> float:
        of_multiple = OF_MULTIPLE * math.log(max(season.period / line, 1))
        of_period = OF_FREE_PERIOD if season is free else 0
        return of_multiple + of_period + OF_UNUSUAL_PERIOD * (season.period not in usual)

    return min([free, *others], key=lambda each: selection.criterion(each) + penalty(each))


def _given(levels: np.ndarray, period: float) -> Season:
    if period == round(period) and len(levels) >= MEANS_FROM * period:
        return Season(round(period))
    return _Selection(levels, period).with_harmonics(period, [1])


def _distance(cycles: np.ndarray | float, of_season: float) -> np.ndarray:
    """From the nearest harmonic of a season. All are in cycles in the series."""
    return np.asarray(abs(cycles - of_season * np.maximum(np.round(cycles / of_season), 1)))


def _is_new(season: Season, earlier: Season, length: int) -> bool:
    """Not if it was fitted already, or is a trace of the filter for a changing season."""
    if season.peaks or earlier.peaks:
        return True
    if earlier.changes:
        return season.period > 1.9 * earlier.period
    is_harmonic = _distance(length / season.period, length / earlier.period) < 1
    was_fitted = not earlier.harmonics or round(earlier.period / season.period) in earlier.harmonics
    return not (is_harmonic and was_fitted)


def _changes(levels: np.ndarray, period: float) -> bool:
    """Whether there is still more power beside the season's harmonics than between them.

    Each harmonic has an F test, and Fisher's method joins those.
    """
    from scipy.special import chdtrc, fdtrc

    differences = np.diff(levels)
    of_season = len(differences) / period
    if of_season < CHANGES_FROM:
        return False
    power = abs(np.fft.rfft(differences)) ** 2 + 1e-300
    cycles = np.arange(len(power))
    number, distance = np.round(cycles / of_season).astype(int), _distance(cycles, of_season)
    reach = min(of_season / 5, 3)
    counted = np.arange(1, min(MOST_HARMONICS, int(period / 2)) + 1)

    def mean_and_freedom(where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = np.maximum(np.bincount(number, where)[counted], 1)
        return np.bincount(number, power * where)[counted] / counts + 1e-300, 2 * counts

    beside, of_beside = mean_and_freedom((distance > 0.5) & (distance <= reach))
    between, of_between = mean_and_freedom((distance > reach) & (distance <= 20))
    p_values = np.maximum(fdtrc(of_beside, of_between, beside / between), 1e-300)
    return bool(chdtrc(2 * len(counted), -2 * np.log(p_values).sum()) < CHANGE_LEVEL)


def _lags_explain(levels: np.ndarray, season: Season) -> bool:
    """Whether it is a cycle of no fixed length, as of sunspots: the likelihood ratio of its pattern
    beside an autoregression is no more than the best of so many frequencies gets by chance.
    """
    length = len(levels)
    if season.period <= CYCLE_LAGS:  # the lags would take a changing season too
        return False
    if season.harmonics:
        terms = patterns.waves(length, season)
    else:
        harmonics = range(1, min(MOST_HARMONICS, int(season.period / 2)) + 1)
        terms = patterns.waves(length, season._replace(harmonics=tuple(harmonics)))
    target, lags = (
        levels[CYCLE_LAGS:],
        with_trend(np.asarray(lagmat(levels, CYCLE_LAGS))[CYCLE_LAGS:]),
    )
    without, with_pattern = (
        np.sum((target - fitted(each, target)) ** 2) + 1e-300
        for each in (lags, np.column_stack([lags, terms[CYCLE_LAGS:]]))
    )
    ratio = len(target) * math.log(without / with_pattern) - 2 * (terms.shape[1] - 2)
    return ratio < 2 * math.log(length / 2 / spectrum.LEVEL)


def _proposed(levels: np.ndarray, usual: Sequence[float]) -> Season | None:
    """The season of the spectrum's line, unless something plainer makes that line."""
    if not _line(levels, usual):  # as in most series, which are then spared the rest
        return None
    levels = _without_stray_outliers(levels)
    if not (line := _line(levels, usual)):
        return None
    season = _season_of(levels, line, usual)
    is_bending_trend = len(levels) < FEWEST_CYCLES * season.period
    if is_bending_trend or (season.period not in usual and _lags_explain(levels, season)):
        return None
    return season


def find(
    data: Columns,
    observed: np.ndarray,
    given: float | None = None,
    usual: Sequence[float] = (),
    month_starts: np.ndarray | None = None,
    shifts_explain: Callable[[np.ndarray, np.ndarray, int], bool] = lambda *_: False,
) -> list[Season]:
    """The seasons of a series, or of its relation with the further columns.

    Only the `observed` rows count. A `given` period comes first. `usual` ones are the calendar's,
    and so are the rows at which months start. `shifts_explain` may refuse a season that recurs
    seldom, from the levels, its pattern and its number of coefficients.
    """
    levels, length = _steadiest_combination(data), len(data)
    mended = functools.partial(_mended, observed)
    rest = mended(levels)[:, 0]
    rounding = 1e-9 * np.diff(rest).std()
    found: list[Season] = []

    def without(*seasons: Season) -> np.ndarray:
        return mended(levels - patterns.pattern(levels, seasons, mended))[:, 0]

    while len(found) < MOST_SEASONS and np.diff(rest).std() > rounding:
        season = _given(rest, given) if given and not found else None
        if month_starts is not None and not any(each.peaks for each in found):
            season = season or months.peaks(rest, month_starts)
        season = season or _proposed(rest, usual)
        if not season or not all(_is_new(season, each, length) for each in found):
            break
        before, rest = rest, without(*found, season)
        is_seldom = length < MEANS_FROM * season.period and season.period not in (given, *usual)
        if is_seldom and shifts_explain(before, before - rest, 2 * len(season.harmonics) + 1):
            break
        if not season.peaks and _changes(rest, season.period):
            season = season._replace(period=_rounded(season.period, length, usual), changes=True)
            rest = without(*found, season)
        found.append(season)
    return found


def seasonal_part(data: Columns, observed: np.ndarray, seasons: Sequence[Season]) -> Columns:
    """Of each column, robustly."""
    if not seasons:
        return np.zeros_like(data)
    return patterns.pattern(data, seasons, functools.partial(_mended, observed))
