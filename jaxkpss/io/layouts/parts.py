"""A time that is spread over several columns: year, month and day, or a date and a clock."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import dates, times
from jaxkpss.io.sheet import Sheet

NAMES = {
    "year": "year|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|rok|год",
    "month": "month|mon|mo|mm|mth|monat|mois|m[eê]s|mese|maand|period|месяц",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "week": "week|wk",
    "day": "day|dd|dy|da|tag|jour|d[ií]a|день",
    "day of year": "doy|day of year|yday|jday|julian day",
    "hour": "hour|hr|hh|stunde|heure|hora|hour ending",
    "minute": "minute|min|mn|mm( 2)?|mi",
    "second": "second|sec|ss",
    "clock": "time|clock|hhmm|hhmmss|time .*|zeit|uhrzeit",
}
_RANGES = {"year": (1000, 2200), "month": (1, 12), "quarter": (1, 4), "week": (1, 53)}
_RANGES |= {"day": (1, 31), "day of year": (1, 366), "hour": (0, 24), "minute": (0, 59)}
_RANGES |= {"second": (0, 60), "clock": (0, 240_000)}
_COARSER = {"month": 4, "day of year": 53}  # up to which numbers are rather quarters, or weeks
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_PERIOD = re.compile(r"([MQSHA])0?(\d\d?)", re.IGNORECASE)
_PLAIN_PERIOD = re.compile(r"M\d\d|Q0?\d")

Parts = dict[str, int]  # the column of each part, or of a whole "date"


def _month(cell: Any) -> int | None:
    """By its name, or as the middle of three initials, as in DJF."""
    middle = "DJFMAMJJASONDJ".find(str(cell)) + 1
    return dates.month_of(cell) or (middle if middle and len(str(cell)) == 3 else None)


def _few(sheet: Sheet, k: int) -> list[str]:
    cells = sheet.cells(k)
    return [str(cell) for cell in cells[:: max(1, len(cells) // 30)]]


def _holds(sheet: Sheet, k: int, part: str, expected: bool) -> bool:
    """Unless the part is `expected` there, only words that can be nothing else count."""
    if sheet.kinds[k] != "text":
        return expected and sheet.whole(k, *_RANGES[part])
    if part in ("month", "quarter"):
        period = _PERIOD if expected else _PLAIN_PERIOD
        return all(_month(cell) or period.fullmatch(cell) for cell in _few(sheet, k))
    return part == "clock" and all(map(_CLOCK.fullmatch, _few(sheet, k)))


def _add(sheet: Sheet, found: Parts, free: Sequence[int], part: str, by_place: bool) -> bool:
    """By its name, by what it holds, or by coming next."""
    for k in (k for k in free if k not in found.values()):
        follows = by_place and k == max(found.values(), default=k - 1) + 1
        follows = follows and not sheet.whole(k, 0, _COARSER.get(part, -1))
        follows = follows and not sheet.called(k, "|".join(NAMES.values()))
        if _holds(sheet, k, part, follows or sheet.called(k, NAMES[part])):
            found[part] = k
            return True
    return False


def _repeats(sheet: Sheet, found: Parts) -> bool:
    rows = list(zip(*(sheet.cells(k)[:2000] for k in found.values()), strict=True))
    return len(set(rows)) < 0.8 * len(rows)


def find(sheet: Sheet, free: Sequence[int], date: int | None, given: bool = False) -> Parts:
    """Of the `free` columns, beside a whole `date` or from a year on. If these were `given`, or
    have no names, their order says what they are, for as long as the time so far repeats."""
    found: Parts = {} if date is None else {"date": date}

    def add(part: str) -> bool:
        by_place = given or bool(
            found and max(found.values()) + 1 in sheet.unnamed and _repeats(sheet, found)
        )
        return _add(sheet, found, free, part, by_place)

    if date is None:
        first = next((k for k in free if sheet.kinds[k] == "number"), None)
        if not add("year") and first in sheet.unnamed and sheet.whole(first or 0, 1500, 2200):
            found["year"] = first or 0
        if not found:
            return {}
        if not (add("month") and add("day")) and not (len(found) == 1 and add("day of year")):
            if len(found) == 1 and not add("quarter"):
                add("week")
            return found
    elif not (given or _repeats(sheet, found)):
        return found
    if not _add(sheet, found, free, "clock", False):
        all(map(add, _SECONDS))
    return found


def _period(year: int, cell: Any, part: str) -> str:
    """A thirteenth month or a fifth quarter is the year's average."""
    letter, number = "Q" if part == "quarter" else "M", _month(cell)
    if found := _PERIOD.fullmatch(str(cell)):
        letter, number = found[1].upper(), int(found[2])
    elif number is None and re.fullmatch(r"\d+(\.0*)?", str(cell)):
        number = int(float(cell))
    if letter == "A" or (letter, number) in (("M", 13), ("Q", 5), ("S", 3)):
        return str(year)
    return f"{year} {cell}" if number is None else f"{year}-{letter.strip('M')}{number}"


def spelt(sheet: Sheet, found: Parts) -> list[str]:
    """Each row's date, from the year and what is finer."""
    years = sheet.values(found["year"]).astype(int).tolist()
    part = next(each for each in ("month", "day of year", "quarter", "week") if each in found)
    if part == "day of year":
        days = (sheet.values(found[part]) - 1).astype("timedelta64[D]")
        return (np.array(list(map(str, years)), "datetime64[D]") + days).astype(str).tolist()
    if part == "week":
        return [f"{y}-W{w:02.0f}" for y, w in zip(years, sheet.values(found[part]), strict=True)]
    pairs = list(zip(years, sheet.cells(found[part]), strict=True))
    known = {pair: _period(*pair, part) for pair in set(pairs)}
    if "day" not in found:
        return [known[pair] for pair in pairs]
    return [
        f"{known[pair]}-{day:.0f}"
        for pair, day in zip(pairs, sheet.values(found["day"]), strict=True)
    ]


def _clock_seconds(sheet: Sheet, k: int) -> np.ndarray:
    if sheet.kinds[k] == "number":  # 9, 930 or 93000
        values = sheet.values(k)
        digits = values * (1 if values.max() > 2400 else 100 if values.max() > 24 else 10_000)
        return digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    texts = [str(cell) for cell in sheet.cells(k)]
    known = {text: dates.parse(f"1970-01-01 {text}") for text in set(texts)}
    known |= {text: dates.parse("1970-01-02") for text in ("24:00", "24:00:00")}
    if bad := [text for text in texts if not (text and known[text])]:
        where = sheet.places.row(texts.index(bad[0]))
        raise InputError(f"{quoted(bad[0])} at {where} is not a time of day. Correct it.")
    origin = datetime.datetime(1970, 1, 1)
    seconds = {
        t: (m.when.replace(tzinfo=None) - origin).total_seconds() for t, m in known.items() if m
    }
    return np.array([seconds[text] for text in texts])


def with_clock(sheet: Sheet, found: Parts, days: times.Times) -> times.Times:
    seconds = [sheet.values(found[part]) * size for part, size in _SECONDS.items() if part in found]
    seconds += [_clock_seconds(sheet, found["clock"])] if "clock" in found else []
    if not seconds:
        return days
    return times.of_instants(days.local + np.round(sum(seconds) * 1e6).astype("timedelta64[us]"))
