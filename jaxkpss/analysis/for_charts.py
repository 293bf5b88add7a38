"""From cleaned rows to what a chart takes, and what a chart asks of them."""

import bisect
import contextlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxkpss.analysis import gaps
from jaxkpss.analysis.cleaning import Clean
from jaxkpss.analysis.seasons import patterns, search
from jaxkpss.charts.arithmetic import Clock
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.polynomial.steps import detrended_steps, orthogonalise
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.report.calendar import Calendar

MONDAY = np.datetime64("1969-12-29")
Chart = TypeVar("Chart", bound=AbstractChart)


def taken_by(chart: AbstractChart, clean: Clean) -> np.ndarray:
    """The observed rows, closed up."""
    return clean.data if clean.observed is None else gaps.closed(clean.data, clean.observed, chart)


def clock_of(clean: Clean) -> Clock:
    """Of the observed rows."""
    passed = np.diff(clean.times, prepend=clean.times[0] - 1).astype(float)
    if clean.wall is None or clean.wall.dtype.kind != "M":
        return Clock(passed, 0 * passed)
    return Clock(passed, (clean.wall[clean.first + clean.times] - MONDAY) / np.timedelta64(1, "D"))


def why_no_score(chart: AbstractChart, clean: Clean) -> str:
    moves = chart.blind_to is not None and clean.values.max() > clean.values.min()
    return chart.words().undefined + (clean.rounding.advice() if moves else "")


def without_seasons(clean: Clean, calendar: Calendar) -> Clean:
    """With any clear ones taken off, and a notice of that."""
    columns = clean.data.reshape(len(clean.data), -1)
    units = abs(columns).max(axis=0) + 1e-300
    columns = columns / units
    seasons = search.find(columns, clean.observed, None, calendar.seasons)
    if not seasons:
        return clean
    data = (columns - patterns.pattern(columns, seasons, clean.observed)) * units
    periods = " and ".join(f"{each.period:.4g}" for each in seasons)
    notice = f"A season of period {periods} was found and removed; --period (period=) sets one."
    return clean._replace(data=data.reshape(clean.data.shape), notices=(*clean.notices, notice))


def chart_of_length(chart_for: Callable[[int], Chart], length: int) -> Chart:
    """For a horizon that is the data's length, and so none of the user's doing."""

    def fits(horizon: int) -> bool:
        with contextlib.suppress(InputError):
            return bool(chart_for(horizon))
        return False

    try:
        return chart_for(length)
    except InputError as error:
        longer = range(length, 20_000)
        if "horizon" not in str(error) or not longer or not fits(longer[-1]):
            raise
        needed = longer[bisect.bisect(longer, False, key=fits)]
        raise InputError(
            f"There {'is 1 observation' if length == 1 else f'are {length:,} observations'}, and "
            f"this chart needs at least {needed:,}. Use more data."
        ) from None


def check_regressors(clean: Clean, degree: int) -> None:
    """Each must add something to the trend and to those before it, and leave something of y."""
    if not clean.names:
        return
    moves, sizes = detrended_steps(clean.data, max(degree, 1), None)
    noise = 32 * (clean.rounding.relative + clean.rounding.absolute / sizes)
    own, left = np.sqrt(np.mean(moves**2, axis=0)), abs(np.diag(orthogonalise(moves)[1]))
    doubt = noise / np.maximum(own, noise)  # as a share of each one's steps
    for j, name in enumerate(clean.names, 1):
        if np.array_equal(clean.data[:, 0], clean.data[:, j]):
            raise InputError(
                f"The series is regressed on itself: {quoted(name)} holds the same values. "
                "Choose another regressor."
            )
        if doubt[j] == 1:
            what = (
                "an exact trend" if np.ptp(clean.data[:, j]) > noise[j] * sizes[j] else "constant"
            )
            raise InputError(
                f"The regressor {quoted(name)} is {what}, so it has no slope to find. Leave it "
                "out; a level is always fitted, and a trend with degree 1 or 2."
            )
        if left[j - 1] <= own[j] * doubt[1 : j + 1].sum():
            others = ", ".join(map(quoted, clean.names[: j - 1]))
            raise InputError(
                f"The regressor {quoted(name)} is collinear with {others}, so their slopes cannot "
                "be told apart. Leave one out."
            )
    if doubt[0] < 1 and left[-1] <= own[0] * doubt.sum():
        raise InputError(
            "No variation is left: the series is an exact linear function of "
            f"{', '.join(map(quoted, clean.names))}, as if regressed on itself. Choose another."
        )
