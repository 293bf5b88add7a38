"""From a table's column, and its regressors, to the numbers that a chart takes."""

import bisect
import contextlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxkpss.analysis import gaps
from jaxkpss.analysis.seasons import patterns, search
from jaxkpss.charts.arithmetic import Clock
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.polynomial.steps import detrended_steps, orthogonalise
from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io.table import Column, Table
from jaxkpss.report.calendar import Calendar

MONDAY = np.datetime64("1969-12-29")
FILLS = ("linear", "skip")
Chart = TypeVar("Chart", bound=AbstractChart)


class Clean(NamedTuple):
    """A chart takes the observed rows. A result shows those, or with fill="linear" all of them."""

    name: Hashable
    data: np.ndarray  # (rows,), or (rows, 1 + regressors) with the series first; gaps interpolated
    names: tuple[Hashable, ...]  # of the regressors
    rounding: host.Rounding
    first: int  # the table's row that it begins at
    notices: tuple[str, ...]
    observed: np.ndarray | None = None  # the rows in which nothing was missing; None for all
    skips: bool = False
    wall: np.ndarray | None = None  # the table's times on the wall clock, if it has any

    @property
    def count(self) -> int:  # type: ignore[override]
        """Of the observed rows."""
        return len(self.data if self.observed is None else self.observed)

    @property
    def filled(self) -> int:
        return 0 if self.skips else len(self.data) - self.count

    @property
    def times(self) -> np.ndarray:
        """Of the observed rows, from 0."""
        return np.arange(len(self.data)) if self.observed is None else self.observed

    def of_shown(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.observed] if self.skips else rows

    @property
    def shown(self) -> np.ndarray:
        return self.of_shown(self.data)

    @property
    def rows(self) -> Any:
        """The table's row of each that is shown."""
        whole = range(self.first, self.first + len(self.data))
        return self.first + self.observed if self.skips and self.observed is not None else whole

    @property
    def values(self) -> np.ndarray:
        return self.shown[:, 0] if self.names else self.shown

    @property
    def regressors(self) -> dict[Hashable, np.ndarray]:
        return dict(zip(self.names, np.atleast_2d(self.shown.T)[1:], strict=True))

    def taken_by(self, chart: AbstractChart) -> np.ndarray:
        return self.data if self.observed is None else gaps.closed(self.data, self.observed, chart)

    def clock(self) -> Clock:
        """Of the observed rows."""
        passed = np.diff(self.times, prepend=self.times[0] - 1).astype(float)
        if self.wall is None or self.wall.dtype.kind != "M":
            return Clock(passed, 0 * passed)
        return Clock(passed, (self.wall[self.first + self.times] - MONDAY) / np.timedelta64(1, "D"))

    def position(self, t: int) -> int:
        """Among those shown, of the chart's time t. Both count from 1."""
        return t if self.skips or self.observed is None else int(self.observed[t - 1]) + 1

    def spread(self, scores: np.ndarray) -> np.ndarray:
        """From the chart's times to those shown. A score stands through a gap."""
        if self.skips or self.observed is None:
            return scores
        latest = np.searchsorted(self.observed, np.arange(len(self.data)), "right") - 1
        return np.where(latest < 0, np.nan, scores[latest])

    def with_holes(self, values: np.ndarray) -> np.ndarray:
        """From the observed rows to those shown, with NaN where one was filled."""
        whole = np.full(len(self.data), np.nan)
        whole[self.times] = values
        return self.of_shown(whole)

    def undefined(self, chart: AbstractChart) -> str:
        """Why the chart gave it no score."""
        moves = chart.blind_to is not None and self.values.max() > self.values.min()
        return chart.words().undefined + self.rounding.advice() * bool(moves)


def _filled(
    column: Column, table: Table, rows: slice, log: bool, fill: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """These rows of it, and which of them were missing."""
    # A gap at their edge may lie inside the column's own extent, and is filled from beyond.
    own = host.extent(column.values) if fill else rows
    values = column.values[own]

    def row(index: int) -> str:
        return table.dated_row(own.start + index)

    missing = np.isnan(values) & (fill is not None)
    host.check_finite(np.where(missing, 0, values), row)
    if log and (values <= 0).any():
        first = int(np.argmax(values <= 0))
        raise InputError(f"--log needs values above 0, but {row(first)} has {values[first]:g}.")
    values = np.log(values) if log else values.copy()
    if missing.any():
        values[missing] = np.interp(
            np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing]
        )
    part = slice(rows.start - own.start, rows.stop - own.start)
    return values[part], missing[part]


def cleaned(column: Column, table: Table, log: bool, fill: str | None) -> Clean:
    """Trimmed to the rows where the series and its regressors all have data, checked and filled."""
    table = table.of(column)
    if fill is not None:
        checks.choice("fill", fill, FILLS)
    columns, parts, notices = (column, *column.on), [], []
    whose = ["", *(f"Regressor {quoted(each.name)}: " for each in column.on)]
    extents = [host.extent(each.values) for each in columns]
    for each, prefix, extent in zip(columns, whose, extents, strict=True):
        if each.error or extent.start == extent.stop:
            raise InputError(prefix + (each.error or "There are no observations."))
    rows = slice(max(each.start for each in extents), min(each.stop for each in extents))
    if rows.start >= rows.stop:
        raise InputError("No rows match: the series and its regressors have no time in common.")
    for each, prefix in zip(columns, whose, strict=True):
        try:
            parts.append(_filled(each, table, rows, log, fill))
        except InputError as error:
            raise InputError(prefix + str(error)) from None
    if rows.stop - rows.start < len(column.values):
        notices.append(
            f"Missing values were trimmed: {rows.start:,} at the start and "
            f"{len(column.values) - rows.stop:,} at the end."
        )
    missing, observed = np.any([marks for _, marks in parts], axis=0), None
    if missing.all():
        raise InputError("No rows match: in each one, the series or a regressor is missing.")
    if missing.any():
        how = (
            "left out" if fill == "skip" else "filled by linear interpolation, and are no evidence"
        )
        notices.append(f"{missing.sum():,} missing values were {how}.")
        observed = np.flatnonzero(~missing)
    data, eps = parts[0][0], column.eps
    if column.on:
        data, eps = np.array([values for values, _ in parts]).T, np.array([c.eps for c in columns])  # type: ignore[assignment]
    rounding = host.Rounding(eps).of_logarithm() if log else host.Rounding(eps)
    names = tuple(each.name for each in column.on)
    return Clean(
        column.name,
        data,
        names,
        rounding,
        rows.start,
        tuple(notices),
        observed,
        fill == "skip" and missing.any(),
        table.times and table.times.local,
    )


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
