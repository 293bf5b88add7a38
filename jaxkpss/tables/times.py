"""The times of a table's rows: reading a column of them, and checking their order and spacing."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.tables import dates

NAMES = {"t", "time", "date", "datetime", "timestamp", "year", "quarter", "month", "week", "day"}
NAMES |= {"__index_level_0__"}  # a pandas index in a Parquet file
MAX_HOLIDAYS = 4  # business days in a row


class Times(NamedTuple):
    labels: Sequence[Any]  # as results report them
    points: np.ndarray  # floats, or datetime64 (in UTC, if the labels have a zone)
    local: np.ndarray  # the same on the wall clock

    def take(self, part: slice) -> "Times":
        return Times(self.labels[part], self.points[part], self.local[part])


def of_numbers(values: np.ndarray, labels: Sequence[Any] | None = None) -> Times:
    whole = bool(np.all(values == np.round(values)) and np.all(abs(values) < 2**63))
    if labels is None:
        labels = (values.astype(np.int64) if whole else values).tolist()
    if whole and len(values) > 1 and np.ptp(np.diff(values)) > 0:
        for low, high, day in ((1e7, 3e7, ""), (1e5, 3e5, "01")):  # 20240131, or 202401
            if low < values.min() and values.max() < high:
                spelt = (re.sub(r"(....)(..)", r"\1-\2-", f"{v:.0f}{day}", count=1) for v in values)
                moments = [dates.parse(text) for text in spelt]
                if all(moments):
                    return of_moments(moments, labels)
    return Times(labels, values, values)


def refined(points: np.ndarray, nanoseconds: Sequence[int]) -> np.ndarray:
    """Microseconds with these added, in the years that nanoseconds can hold."""
    near = (abs(points.astype(np.int64)) < 9e15).all()
    return (
        points + np.array(nanoseconds, "timedelta64[ns]") if any(nanoseconds) and near else points
    )


def of_moments(moments: Sequence[Any], labels: Sequence[Any] | None = None) -> Times:
    local = np.array([each.when.replace(tzinfo=None) for each in moments], "datetime64[us]")
    points = local
    if any(each.when.tzinfo for each in moments):
        offsets = [each.when.utcoffset() or datetime.timedelta() for each in moments]
        points = local - np.array(offsets, "timedelta64[us]")
    points = refined(points, [each.nanoseconds for each in moments])
    return Times([each.label for each in moments] if labels is None else labels, points, local)


def of_serials(days: np.ndarray) -> Times:
    """Dates that lost their format in a spreadsheet, which counts days from 30 December 1899."""
    origin = datetime.datetime(1899, 12, 30)
    spans = (datetime.timedelta(seconds=round(86400 * each)) for each in days)
    return of_moments([dates.of_datetime(origin + span) for span in spans])


def of_dates(cells: Sequence[Any], row: Callable[[int], str], order: str | None) -> Times:
    """Without `order`, day and month are told apart by which reading is possible, then even."""
    readings, failures = [], []
    slashed = any(isinstance(cell, str) and re.match(r"\d\d?[-/]\d\d?[-/]", cell) for cell in cells)
    for each in [order] if order else dates.ORDERS if slashed else dates.ORDERS[:1]:
        moments = [dates.parse(cell, each) for cell in cells]
        if None in moments:
            failures.append(moments.index(None))
        else:
            readings.append(of_moments(moments))
    if not readings:
        bad = max(failures)
        raise InputError(
            f"{quoted(cells[bad])} at {row(bad)} is not a date like the others. Correct it, or "
            "choose the time column with --time NAME (or --time none)."
        )
    if len(readings) == 1 or np.array_equal(readings[0].points, readings[1].points):
        return readings[0]
    even = [each for each in readings if irregular(each) is None]
    if len(even) != 1:
        bad = int(np.argmax(readings[0].points != readings[1].points))
        raise InputError(
            f"{quoted(cells[bad])} at {row(bad)} may have the day or the month first. "
            "Say which with --date-order dmy or --date-order mdy."
        )
    return even[0]


def _off_step(values: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    gaps = abs(np.diff(values))
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    return (abs(gaps - usual) > tolerance * usual) | (gaps == 0)


def _business_gaps(times: Times) -> np.ndarray | None:
    """The business days from each row to the next, if the rows are at most daily, on weekdays."""
    days = times.local.astype("datetime64[D]")
    gaps = abs(np.busday_count(days[:-1], days[1:]))
    return gaps if np.is_busday(days).all() and gaps.min() == 1 else None


def irregular(times: Times) -> int | None:
    """The first row that is not an even step from the one before, on the best-fitting calendar."""
    if len(times.points) < 3:
        return None
    if times.points.dtype.kind == "f":
        # Fractions of a year are rounded, and months differ in length.
        calendars = [_off_step(times.points, 0.15 * bool(np.any(times.points % 1)))]
    else:
        calendars = [_off_step(each.astype(np.int64), 0.01) for each in (times.points, times.local)]
        months = _off_step(times.local.astype("datetime64[M]").astype(np.int64))
        calendars.append(months | _off_step(times.local.astype(np.int64), 0.25))
        if (gaps := _business_gaps(times)) is not None:
            calendars.append(gaps != 1)
    off = np.flatnonzero(min(calendars, key=np.count_nonzero))
    return int(off[0]) + 1 if len(off) else None


def newest_first(times: Times) -> bool:
    later = times.points[1:] > times.points[:-1]
    return bool(np.sum(times.points[1:] < times.points[:-1]) > later.sum())


def check(times: Times, row: Callable[[int], str], uneven: bool) -> list[str]:
    """Raises unless the times rise in even steps. Returns notices on what was let pass."""

    def pair(index: int) -> str:
        before, label = (quoted(times.labels[k]) for k in (index - 1, index))
        return f"{label} at {row(index)} follows {before}"

    back = np.flatnonzero(times.points[1:] <= times.points[:-1]) + 1
    if len(back):
        repeated = np.any(times.points[: back[0]] == times.points[back[0]])
        cause, cure = ("repeated", "Remove one") if repeated else ("out of order", "Sort the rows")
        raise InputError(
            f"A time is {cause}: {pair(int(back[0]))}. {cure}, or ignore the times with "
            "--time none (in Python, pass the bare values)."
        )
    first = irregular(times)
    if first is None:
        return []
    gaps = _business_gaps(times) if times.points.dtype.kind == "M" else None
    if gaps is not None and gaps.max() <= 1 + MAX_HOLIDAYS and np.mean(gaps > 1) < 0.1:
        return [f"Business days are skipped, taken as holidays; first, {pair(first)}."]
    if uneven:
        return [f"The times are unevenly spaced, and each row counts as one step: {pair(first)}."]
    raise InputError(
        f"The times are unevenly spaced: {pair(first)}. Add the missing rows (--fill skip allows "
        "blank values), or count each row as one step with --uneven (uneven=True in Python)."
    )
