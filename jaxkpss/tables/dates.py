"""Reading one date or time, in its usual spellings."""

import datetime
import functools
import re
from typing import Any, NamedTuple

from dateutil import parser

ORDERS = ("dmy", "mdy")


class Moment(NamedTuple):
    when: datetime.datetime
    label: str  # in one spelling, whatever the file's was


_QUARTER = re.compile(
    r"(?P<y>\d{4})[-/ :.]?[QT](?P<n>[1-4])|(?:[QT](?P<m>[1-4])|(?P<k>[1-4])Q)[-/ ]?(?P<z>\d{4})",
    re.IGNORECASE,
)
_MONTH = re.compile(r"(?P<y>\d{4})(?:[- ]?M|[-/:])(?P<n>\d\d?)|(?P<m>\d\d?)[-/](?P<z>\d{4})", re.I)
_WEEK = re.compile(r"(\d{4})-?W(\d\d)", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?(?:[ T,]+(\d.*))?")
_NAMED_MONTH = re.compile(r"([a-z]{3,9})\.?[-/ ,]*(\d{4}|\d\d)|(\d{4})[-/ ]*([a-z]{3,9})", re.I)
_NAMES = parser.parserinfo()


def _spelt(text: str, default: datetime.datetime) -> datetime.datetime:
    """A zone counts by its offset. A name alone, such as EST, is ambiguous and left out."""
    return parser.parse(text, default=default, tzinfos=lambda name, offset: offset)


def _year(digits: str, pivot: int) -> int:
    """Two digits mean the latest such year up to `pivot`."""
    return int(digits) if len(digits) > 2 else pivot - (pivot - int(digits)) % 100


def of_datetime(value: datetime.date) -> Moment:
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime(value.year, value.month, value.day)
    whole_day = value.time() == datetime.time() and value.tzinfo is None
    return Moment(value, value.date().isoformat() if whole_day else value.isoformat())


def _month(year: int, month: Any) -> Moment:
    return Moment(datetime.datetime(year, month, 1), f"{year:04}-{month:02}")


def _parse(text: str, order: str, pivot: int) -> Moment | None:
    if found := _QUARTER.fullmatch(text):
        year, quarter = int(found["y"] or found["z"]), int(found["n"] or found["m"] or found["k"])
        return Moment(datetime.datetime(year, 3 * quarter - 2, 1), f"{year}Q{quarter}")
    if found := _MONTH.fullmatch(text):
        return _month(int(found["y"] or found["z"]), int(found["n"] or found["m"]))
    if found := _WEEK.fullmatch(text):
        monday = datetime.datetime.fromisocalendar(int(found[1]), int(found[2]), 1)
        return Moment(monday, f"{found[1]}-W{found[2]}")
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:\d\d[\d:.]*(Z|[-+][\d:]+)?$)", text):
        return of_datetime(datetime.datetime.fromisoformat(text))
    if found := _NUMERIC.fullmatch(text):
        first, mark, second, third, clock = found.groups()
        if len(first) == 4:
            date = datetime.datetime(int(first), int(second), int(third))
        elif len(third) in (2, 4):
            day, month = (first, second) if order == "dmy" or mark == "." else (second, first)
            date = datetime.datetime(_year(third, pivot), int(month), int(day))
        else:
            return None
        return of_datetime(_spelt(clock, default=date) if clock else date)
    if (found := _NAMED_MONTH.fullmatch(text)) and (month := _NAMES.month(found[1] or found[4])):
        return _month(_year(found[2] or found[3], pivot), month)
    if any(_NAMES.month(word) for word in re.findall(r"[a-zA-Z]{3,}", text)):
        # Two different defaults show whether the text itself gave the year and the day.
        one, two = (_spelt(text, default=datetime.datetime(y, 1, y - 1999)) for y in (2000, 2004))
        if one == two:
            short = not re.search(r"\d{4}", text)
            return of_datetime(one.replace(year=_year(f"{one:%y}", pivot)) if short else one)
    return None


@functools.cache
def _pivot() -> int:
    return datetime.date.today().year + 10


def parse(cell: Any, order: str = "dmy") -> Moment | None:
    """The moment that a cell spells, or None. `order` settles 01/02/2024; dots mean day first."""
    if isinstance(cell, datetime.date):
        return of_datetime(cell)
    if not isinstance(cell, str) or not 5 <= len(cell) <= 60:
        return None
    try:
        return _parse(" ".join(cell.split()), order, _pivot())
    except (ValueError, OverflowError):
        return None


def is_date(cell: Any) -> bool:
    return any(parse(cell, order) for order in ORDERS)
