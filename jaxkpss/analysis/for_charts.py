"""From a series to what a chart takes, and what a chart asks of it."""

import bisect
import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxkpss.analysis.series import Series
from jaxkpss.charts.arithmetic import Clock
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.segment.selection import shifts_explain
from jaxkpss.tsa import differences, missing
from jaxkpss.tsa.seasons import patterns, search
from jaxkpss.tsa.seasons.patterns import Season

MONDAY = np.datetime64("1969-12-29")
STEEP = 4.0  # standard errors of a random walk's drift
ONLY_ROUNDING = 1e-6  # of the largest difference

Chart = TypeVar("Chart", bound=AbstractChart)


def without_seasons(series: Series, period: float | None = None) -> tuple[Series, list[Season]]:
    """With the given one and any clear ones taken off; and those."""
    scaled = series.data / series.units
    calendar, first = series.dates.calendar, series.dates.rows[0] - series.shown[0]
    months = calendar.month_starts(first, len(scaled))
    seasons = search.find(scaled, series.observed, period, calendar.seasons, months, shifts_explain)
    if not seasons:
        return series, []
    adjusted = scaled - search.seasonal_part(scaled, series.observed, seasons)
    if np.diff(adjusted[:, 0]).std() < ONLY_ROUNDING:
        raise InputError(
            "No variation is left once the season is removed: the series only repeats itself."
        )
    return dataclasses.replace(series, data=adjusted * series.units), seasons


def _is_steep(data: np.ndarray, t: np.ndarray, degree: int) -> bool:
    trend = missing.robust_trend(data[:, :1], t, degree)[:, 0]
    deviation = np.diff(data[t, 0] - trend[t - t[0]]).std()
    return bool(np.ptp(trend) > STEEP * deviation * np.sqrt(t[-1] - t[0]))


def taken_by(chart: AbstractChart, series: Series) -> np.ndarray:
    """The observed rows, closed up. A season would then fall out of step, so it goes first.

    A trend is moved too, if a jump in it would matter. To a stationary null any lasting jump is a
    change. In a random walk, only a steep trend's is larger than the walk's own move over the gap.
    """
    data, t, degree = series.data[series.observed], series.observed, chart.blind_to or 0
    if t[-1] - t[0] >= len(t) > 2:
        data = series.data / series.units
        if chart.period and chart.season():
            mended = functools.partial(missing.interpolated, t=t)
            data = data - patterns.pattern(data, [Season(chart.period)], mended, degree)
        is_sensitive = chart.starts_reverting or chart.switches or chart.regressors
        matters = is_sensitive or _is_steep(data, t, degree)
        data = missing.closed_up(data, t, degree if matters else 0) * series.units
    return data if series.regressors else data[:, 0]


def clock_of(series: Series) -> Clock:
    """Of the observed rows."""
    t, dates = series.observed, series.dates
    passed, times = np.diff(t, prepend=t[0] - 1).astype(float), dates.calendar.times
    if times is None or times.local.dtype.kind != "M":
        return Clock(passed, 0 * passed)
    rows = dates.rows[np.searchsorted(series.shown, t)]
    return Clock(passed, (times.local[rows] - MONDAY) / np.timedelta64(1, "D"))


def why_no_score(chart: AbstractChart, series: Series) -> str:
    varies = chart.blind_to is not None and np.ptp(series.data[:, 0]) > 0
    return chart.words().undefined + (series.rounding.advice() if varies else "")


def chart_of_length(chart_for: Callable[[int], Chart], length: int) -> Chart:
    """For a horizon that is the data's length, and so none of the user's doing."""

    def fits(horizon: int) -> bool:
        with contextlib.suppress(InputError):
            return bool(chart_for(horizon))
        return False

    try:
        return chart_for(length)
    except InputError:
        longer = range(length, 20_000)
        if not longer or not fits(longer[-1]):  # then the length is not the cause
            raise
        needed = longer[bisect.bisect(longer, False, key=fits)]
        raise InputError(
            f"There {'is 1 observation' if length == 1 else f'are {length:,} observations'}, and "
            f"this chart needs at least {needed:,}. Use more data."
        ) from None


def check_regressors(series: Series, degree: int) -> None:
    """Each must add something to the trend and to those before it, and leave something of y."""
    if not series.regressors:
        return
    detrended, sizes = differences.detrended(series.data, max(degree, 1), None)
    noise = 32 * (series.rounding.relative + series.rounding.absolute / sizes)
    own, left = (
        np.sqrt(np.mean(detrended**2, axis=0)),
        abs(np.diag(differences.orthogonalised(detrended)[1])),
    )
    rounded = noise / np.maximum(own, noise)  # as a share of each one's differences
    for j, name in enumerate(series.regressors, 1):
        if np.array_equal(series.data[:, 0], series.data[:, j]):
            raise InputError(
                f"The series is regressed on itself: {quoted(name)} holds the same values. "
                "Choose another regressor."
            )
        if rounded[j] == 1:
            what = (
                "an exact trend" if np.ptp(series.data[:, j]) > noise[j] * sizes[j] else "constant"
            )
            raise InputError(
                f"The regressor {quoted(name)} is {what}, so it has no slope to find. Leave it "
                "out; a level is always fitted, and a trend with degree 1 or 2."
            )
        if left[j - 1] <= own[j] * rounded[1 : j + 1].sum():
            others = ", ".join(map(quoted, series.regressors[: j - 1]))
            raise InputError(
                f"The regressor {quoted(name)} is collinear with {others}, so their slopes cannot "
                "be told apart. Leave one out."
            )
    if rounded[0] < 1 and left[-1] <= own[0] * rounded.sum():
        raise InputError(
            "No variation is left: the series is an exact linear function of "
            f"{', '.join(map(quoted, series.regressors))}, as if regressed on itself. Choose "
            "another."
        )
