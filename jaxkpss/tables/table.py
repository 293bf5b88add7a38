"""A table of series, as every source of data delivers it to `monitor`."""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.core import host
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable, quoted
from jaxkpss.tables import numbers
from jaxkpss.tables import times as timing


class Column(NamedTuple):
    name: Hashable
    values: np.ndarray  # float64, NaN where missing
    eps: float = host.EPS  # the rounding of the type that they came in
    error: str | None = None  # why there are no values
    on: tuple["Column", ...] = ()  # its regressors
    subject: Hashable = None  # its name alone, if `name` is that of a pair

    def backwards(self) -> "Column":
        return self._replace(values=self.values[::-1], on=tuple(c.backwards() for c in self.on))


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    times: timing.Times | None = None
    numbers: Sequence[int] | None = None  # each row's number in its source, from 1
    notices: list[str] = field(default_factory=list)

    def row(self, index: int) -> str:
        return host.position(index if self.numbers is None else self.numbers[index] - 1)

    def dated_row(self, index: int) -> str:
        label = "" if self.times is None else f" ({printable(self.times.labels[index], 40)})"
        return self.row(index) + label

    def in_time_order(self, uneven: bool) -> "Table":
        """The table with its oldest row first, once its times have passed their checks."""
        if self.times is None:
            return self
        table = self
        if timing.newest_first(self.times):
            table = Table(
                [column.backwards() for column in self.columns],
                self.times.take(slice(None, None, -1)),
                (self.numbers or range(1, len(self.times.points) + 1))[::-1],
                [*self.notices, "The newest row came first; the rows were put in time order."],
            )
        assert table.times is not None
        notices = table.notices + timing.check(table.times, table.row, uneven)
        return dataclasses.replace(table, notices=notices)


def attempt(name: Hashable, read: Callable[[], tuple[np.ndarray, float]]) -> Column:
    """One bad column carries its error, and does not stop the others."""
    try:
        return Column(name, *read())
    except InputError as error:
        return Column(name, np.empty(0), error=str(error))


def distinct(names: Sequence[Hashable]) -> list[Hashable]:
    """Repeated names get a number, so that no series hides another."""
    taken, seen = set(names), collections.Counter[Hashable]()
    result: list[Hashable] = []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            name = f"{name} ({seen[name]})"
        result.append(name)
    return result


def locate(wanted: Hashable, names: Sequence[Hashable]) -> int:
    """The column of that name, exactly or else in any case and spacing."""

    def loose(name: Hashable) -> str:
        return " ".join(str(name).split()).casefold()

    found = [k for k, name in enumerate(names) if name == wanted]
    found = found or [k for k, name in enumerate(names) if loose(name) == loose(wanted)]
    if len(found) != 1:
        listed = printable(", ".join(map(str, names)), 300)
        problem = "Several columns are" if found else "No column is"
        raise InputError(f"{problem} named {quoted(wanted)}. The columns are: {listed}.")
    return found[0]


def choose(
    names: Sequence[Hashable],
    kinds: Sequence[str],
    time: Hashable | None,
    wanted: Sequence[Hashable],
    counts: Callable[[int], bool],
) -> tuple[int | None, list[int], list[str]]:
    """The time column, the columns to monitor, and notices.

    Unless it is named, the time is the first column of dates, else one with a name like "year",
    else a first column that `counts` in even steps.
    """
    chosen = list(dict.fromkeys(locate(name, names) for name in wanted))
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    others = [k for k in numeric if k not in chosen] if len(numeric) > 1 else []
    notices = []
    if time is None:
        guesses = [k for k, kind in enumerate(kinds) if kind == "date"]
        guesses += [k for k in others if str(names[k]).lower() in timing.NAMES]
        if not guesses and others[:1] == numeric[:1] != [] and counts(others[0]):
            guesses = others[:1]
            notices.append(
                f"{quoted(names[others[0]])} counts in even steps, and is taken as the time."
            )
        clock = guesses[0] if guesses else None
    else:
        clock = None if time == "none" and "none" not in names else locate(time, names)
    if chosen:
        return clock, chosen, notices
    counters = [k for k in others[:1] if clock not in (None, k) and k == 0 and counts(k)]
    chosen = [k for k in numeric if k != clock and k not in counters]
    if not chosen:
        listed = printable(", ".join(map(str, names)), 300)
        raise InputError(f"None of the columns ({listed}) holds a series of numbers.")
    left = [
        str(names[k])
        for k, kind in enumerate(kinds)
        if k != clock and kind != "empty" and (kind != "number" or k in counters)
    ]
    if left:
        notices.append(
            f"Not monitored, as not series of numbers: {printable(', '.join(left), 300)}."
        )
    return clock, chosen, notices


def is_counter(values: np.ndarray) -> bool:
    """Whole numbers that mostly move by one fixed step, as years and row numbers do."""
    if len(values) < 3 or not np.isfinite(values).all() or np.any(values % 1):
        return False
    gaps = np.diff(values)
    return bool(np.median(gaps) != 0 and np.mean(gaps == np.median(gaps)) > 0.9)


def numeric_times(column: Column, row: Callable[[int], str], cells: Any) -> timing.Times:
    """`cells` are what the column was read from."""
    bad = np.flatnonzero(~np.isfinite(column.values))
    if column.error or len(bad):
        problem = column.error or f"The time at {row(int(bad[0]))} is missing."
        raise InputError(f"Time column {quoted(column.name)}: {problem}")
    days = column.values
    if str(column.name).lower() in ("date", "datetime") and np.all((days > 1e4) & (days < 8e4)):
        return timing.of_serials(days)
    if len(days) > 1 and abs(np.diff(days)).min() < 1e-12 * abs(days).max():  # beyond a float
        for mark in numbers.MARKS:
            found = [numbers.exact(cell, mark) for cell in cells]
            exact = [each for each in found if each is not None]
            if np.array_equal(np.array(exact, float), days):
                points = np.array([numbers.WIDE.subtract(each, exact[0]) for each in exact], float)
                return timing.Times(list(map(numbers.label, exact)), points, days)
    return timing.of_numbers(days)
