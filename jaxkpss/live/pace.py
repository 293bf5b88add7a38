"""How many steps have passed between two rows, by the rhythm of those before them."""

import re
from typing import NamedTuple

import numpy as np

from jaxkpss.io import stamps, summer
from jaxkpss.io.stamps import Stamp

HOUR = 3600 * stamps.UNIT
DAY = 24 * HOUR
GAPS = 8  # that are kept
SHORTEST_NIGHT, LONGEST_PAUSE = 6 * HOUR, 5 * DAY
FRIDAY = 4
_ZONE = re.compile(r"(Z|[-+]\d\d:\d\d)$")


def _wall(time: Stamp) -> int | None:
    """Nanoseconds on the wall clock since a Monday, if it is a date or a time since 1970."""
    time = stamps.dated(time)
    if time.local is not None:
        return time.local + 3 * DAY
    points = stamps.per_second(time)
    return points and time.point * stamps.UNIT // points + 3 * DAY


def days(time: Stamp | None) -> float:
    """As a chart's `Clock` has them."""
    return ((time and _wall(time)) or 0) / DAY


def may_change(time: Stamp, spans: tuple[tuple[int, int], ...]) -> bool:
    """Whether it is on a local clock without a zone, in a night when such clocks change."""
    if time.local is None or (time.local + 3 * DAY) % (7 * DAY) < 6 * DAY:
        return False
    local = np.array([time.local // 1000], "datetime64[us]")
    return not _ZONE.search(str(time.label)) and bool(summer.may_change(local, spans)[0])


class Passage(NamedTuple):
    steps: int = 1
    is_pause: bool = False  # whether hours that do not count lay between: a night, or summer time


class Pace(NamedTuple):
    gaps: tuple[int, ...] = ()  # between the latest rows
    hours: int = 0  # a bit for each hour of the day in which a row has come
    weekdays: int = 0

    @property
    def usual(self) -> int:
        """A low one, since rows may be missing."""
        return sorted(self.gaps)[len(self.gaps) // 4] if self.gaps else 0

    def after(self, last: Stamp | None, time: Stamp) -> "Pace":
        gaps, hours, weekdays = self
        if last is not None:
            gaps = (*gaps[1 - GAPS :], stamps.dated(time).point - stamps.dated(last).point)
        if (wall := _wall(time)) is not None:
            hours |= 1 << wall // HOUR % 24
            weekdays |= 1 << wall // DAY % 7
        return Pace(gaps, hours, weekdays)

    def _is_closed(self, day: int) -> bool:
        return day % 7 >= FRIDAY and not self.weekdays >> day % 7 & 1

    def _is_night(self, before: int, after: int) -> bool:
        """Whether no row has ever come in the hours between."""
        is_long = SHORTEST_NIGHT <= after - before <= LONGEST_PAUSE
        if not is_long or before // DAY == after // DAY:
            return False
        hours = range(before // HOUR + 1, after // HOUR)
        return all(self._is_closed(h // 24) or not self.hours >> h % 24 & 1 for h in hours)

    def passage(self, last: Stamp | None, time: Stamp | None) -> Passage:
        """Rows that come when they come, and not by a clock, are one step each."""
        if last is None or time is None or not (usual := self.usual):
            return Passage()
        gap = stamps.dated(time).point - stamps.dated(last).point
        steps = round(gap / usual)
        is_regular = 3 * sum(abs(each - usual) <= usual / 4 for each in self.gaps) >= len(self.gaps)
        if steps < 2 or not is_regular:
            return Passage()
        before, after = _wall(last), _wall(time)
        if before is None or after is None:
            return Passage(steps)
        step = (after - before) / steps
        if abs(step / DAY - 1) < 0.1 and after - before <= LONGEST_PAUSE:
            return Passage(
                steps - sum(map(self._is_closed, range(before // DAY + 1, after // DAY)))
            )
        is_summer = abs(gap - usual - HOUR) <= usual / 10 and may_change(time, summer.SKIPS)
        if step <= 1.1 * HOUR and (is_summer or self._is_night(before, after)):
            return Passage(1, is_pause=True)
        return Passage(steps)

    def goes_back(self, last: Stamp, time: Stamp) -> bool:
        """Whether the last row ended an hour that comes twice, and this one lies in that hour."""
        hour, usual = last.point // HOUR, self.usual
        ends_it = 0 < usual <= 1.1 * HOUR and (last.point + 1.1 * usual) // HOUR > hour
        return ends_it and time.point // HOUR == hour and may_change(time, summer.GOES_BACK)
