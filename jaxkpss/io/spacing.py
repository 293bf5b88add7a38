"""Whether times rise in even steps, on one of the calendars that data are published by."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

Times: TypeAlias = Any  # of `times.py`, which asks here whether a reading of its dates is even

MAX_HOLIDAYS = 4  # trading days in a row
_HOUR: Any = np.timedelta64(1, "h")
_DAY = 24 * _HOUR


def _off_step(values: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    gaps = abs(np.diff(values))
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    return (abs(gaps - usual) > tolerance * usual) | (gaps == 0)


def _without_summer_time(local: np.ndarray) -> np.ndarray:
    """Daily stamps at one time of day, if twice a year they move by an hour."""
    moved = (local - local[0] + 12 * _HOUR) % _DAY - 12 * _HOUR
    changes = np.count_nonzero(np.diff(moved))
    if changes > 2 + np.ptp(local) / _DAY / 180 or np.ptp(moved) != _HOUR or np.any(moved % _HOUR):
        return local
    return local - moved


def _trading_gaps(local: np.ndarray) -> np.ndarray | None:
    """The trading days from each row to the next, if the rows are daily on some days of the week.

    Other days than Monday to Friday take three weeks to show.
    """
    days = local.astype("datetime64[D]")
    seen = np.bincount((days.astype(int) + 3) % 7, minlength=7) > 0
    weeks = [np.arange(7) < 5] * (not seen[5:].any())
    weeks += [seen] * bool(2 <= seen.sum() < 7 and np.ptp(days) >= 20 * _DAY)
    earlier, later = np.sort([days[:-1], days[1:]], axis=0)
    each: list[Any] = [np.busday_count(earlier, later, week) for week in weeks]
    return min((gaps for gaps in each if gaps.min() == 1), key=np.sum, default=None)


def _parts_of_months(local: np.ndarray, parts: int) -> np.ndarray:
    """Which steps do not fit halves or thirds of months."""
    off = abs(abs(np.diff(local)) / _DAY - 30.4 / parts) > 2.5
    return off | (len(local) < 3 * parts)


def irregular(times: Times) -> int | None:
    """The first row that is not an even step from the one before, on the best-fitting calendar."""
    if len(times.points) < 3:
        return None
    if times.points.dtype.kind == "f":
        # Fractions of a year are rounded, and months differ in length.
        calendars = [_off_step(times.points, 0.15 * bool(np.any(times.points % 1)))]
    else:
        calendars = [_off_step(times.points.astype(np.int64), 0.01)]
    if times.points.dtype.kind != "f" and calendars[0].any():
        local = _without_summer_time(times.local)
        months = _off_step(local.astype("datetime64[M]").astype(np.int64))
        calendars.append(_off_step(local.astype(np.int64), 0.01))
        calendars.append(months | _off_step(local.astype(np.int64), 0.25))
        days = (local.astype("datetime64[D]") - local.astype("datetime64[M]")).astype(int)
        fixed = len(np.unique(np.minimum(days, 27)))  # a month's last day counts as one
        calendars += [_parts_of_months(local, fixed)] if fixed in (2, 3) else []
        if (gaps := _trading_gaps(local)) is not None:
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
        cause, cure = ("out of order", "Sort the rows")
        if repeated:
            cause, cure = "repeated", "Remove one, name what tells series apart with --by (by=)"
        raise InputError(
            f"A time is {cause}: {pair(int(back[0]))}. {cure}, or ignore the times with "
            "--time none (in Python, pass the bare values)."
        )
    first = irregular(times)
    if first is None:
        return []
    dated = times.points.dtype.kind == "M"
    gaps = _trading_gaps(_without_summer_time(times.local)) if dated else None
    if gaps is not None and gaps.max() <= 1 + MAX_HOLIDAYS and np.mean(gaps > 1) < 0.1:
        return [f"Business days are skipped, taken as holidays; first, {pair(first)}."]
    if uneven:
        return [f"The times are unevenly spaced, and each row counts as one step: {pair(first)}."]
    raise InputError(
        f"The times are unevenly spaced: {pair(first)}. Add the missing rows (--fill skip allows "
        "blank values), or count each row as one step with --uneven (uneven=True in Python)."
    )
