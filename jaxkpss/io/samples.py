"""A row of a long or wide table as samples, each of one series at one time."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.core import host
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable, quoted
from jaxkpss.io import markers, numbers, stamps, times
from jaxkpss.io.stamps import Stamp
from jaxkpss.io.table import distinct, locate

KEYS = ("series", "sensor", "name", "id")  # usual names of a column that tells series apart
LEARNT = ("time", "series", "remark")  # kinds that say a column's role, as a file's rules found it
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


class Problem(NamedTuple):
    kind: str  # a run of problems of one kind is told once
    text: str


class Sample(NamedTuple):
    series: Hashable
    row: int  # its line or row, from 1
    time: Stamp | None = None
    values: tuple[float, ...] = ()  # the series' and its regressors'
    eps: float = host.EPS
    problem: Problem | None = None


def stray(row: int, text: str) -> Sample:
    """A spoilt row that belongs to no one series."""
    return Sample(None, row, problem=Problem("row", text))


class Choices(NamedTuple):
    """What the user said about the columns and their cells."""

    by: Hashable = None
    time: Hashable = None
    columns: Sequence[Hashable] = ()
    on: Sequence[Hashable] = ()
    missing: Sequence[str] = ()
    decimal: str | None = None
    date_order: str | None = None
    separator: str | None = None
    encoding: str | None = None


class Roles(NamedTuple):
    """Which cells hold what."""

    width: int
    time: int | None
    series: dict[Hashable, int]
    on: Sequence[int] = ()
    by: int | None = None
    bare: int | None = None  # in a long table, the column whose series go by their keys alone

    @property
    def lone(self) -> bool:
        return self.by is None and len(self.series) == 1


def positional(width: int, regressors: int, name: Hashable) -> Roles:
    """Of a line without a header."""
    first = width - 1 - regressors
    if first not in (0, 1):
        more = "".join(f",x{j + 1}" for j in range(regressors))
        raise InputError(
            f"expected `value{more}` or `time,value{more}`, but there are "
            f"{'more cells. Name them in a header' if first > 0 else 'fewer cells'}."
        )
    return Roles(width, 0 if first else None, {name: first}, range(first + 1, width))


def _clock(names: list[Any], kinds: Sequence[str], free: list[int], counts: bool) -> int | None:
    found = [k for k in free if kinds[k] == "time"]
    found += [k for k in free if str(names[k]).lower() in times.NAMES and kinds[k] == "date"]
    found += [k for k in free if kinds[k] == "date"]
    found += [k for k in free if str(names[k]).lower() in times.NAMES]
    return next(iter(found + [k for k in free[:1] if counts and kinds[k] == "number"]), None)


def named(
    header: Sequence[Hashable],
    kinds: Sequence[str],
    choices: Choices,
    regressors: int,
    counts: bool,
) -> Roles:
    """From the names and kinds of the columns. If it `counts`, a first number is the time."""
    names = distinct(header)
    by = None if choices.by is None else locate(choices.by, names)
    chosen, on = ([locate(name, names) for name in each] for each in (choices.columns, choices.on))
    if by is not None and by in (*chosen, *on):
        raise InputError(f"{quoted(names[by])} tells the series apart, so it cannot be monitored.")
    if both := set(chosen) & set(on):
        raise InputError(f"{quoted(names[both.pop()])} is regressed on itself. Choose another.")
    free = [
        k
        for k, name in enumerate(header)
        if k not in (by, *chosen, *on) and (name != "" or kinds[k] == "time")
    ]
    if choices.time is None:
        spare = len(free) > (0 if chosen else 1) + (0 if on else regressors)
        time = _clock(names, kinds, free, counts and spare)
    else:
        time = (
            None if choices.time == "none" and "none" not in names else locate(choices.time, names)
        )
    free = [k for k in free if k != time and kinds[k] not in ("date", "time", "remark")]
    texts = [k for k in free if kinds[k] == "text"]
    keyed = any(str(names[k]).lower() in KEYS for k in texts)
    if by is None and not chosen and len(free) > 1 and (keyed or 2 * len(texts) >= len(free)):
        raise InputError(
            f"The column {quoted(names[texts[0]])} holds text. If it tells the series apart, give "
            "it as --by (by=). Otherwise choose the series with --column (column=)."
        )
    values = [k for k in free if str(names[k]).lower() == "value"]
    texts = [k for k in texts if k not in values]
    if by is not None and len(texts) < len(free):
        free = [k for k in free if k not in texts]
    if not on and regressors and len(free) == regressors + (not chosen):
        free, on = free[: len(free) - regressors], free[len(free) - regressors :]
    chosen = chosen or [k for k in values if k in free][:1] or free
    if not chosen or len(on) != regressors:
        listed = printable(", ".join(map(str, names)), 300)
        lack = f"the chart's {regressors} regressors with --on" if chosen else "one with --column"
        raise InputError(f"The columns are {listed}. Name {lack}.")
    bare = next((k for k in chosen if len(chosen) == 1 or kinds[k] == "first"), None)
    return Roles(len(names), time, {names[k]: k for k in chosen}, on, by, bare)


class Cells:
    """Reads values, whether they are text or numbers."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._codes = numbers.missing_codes(choices.missing)
        self._sentinels = {
            numbers.parse(c, mark) for c in choices.missing for mark in numbers.MARKS
        }

    def _number(self, cell: str, marks: tuple[str, ...]) -> float | None:
        if marks == (".",) and _PLAIN.fullmatch(cell):
            return float(cell)
        found = {numbers.parse(cell, mark) for mark in marks} - {None}
        if len(found) > 1 or (not found and numbers.is_number(cell)):
            raise InputError(
                f"the decimal mark of {quoted(cell)} is unclear. Name it with --decimal."
            )
        return found.pop() if found else None

    def _value(self, cell: Any, marks: tuple[str, ...]) -> float:
        """NaN if it is missing."""
        if isinstance(cell, str):
            cell = markers.bare(cell) if cell.lower() not in self._codes else cell
            value = math.nan if cell.lower() in self._codes else self._number(cell, marks)
        else:
            try:
                value = host.to_float(cell)
            except ValueError:
                value = None
        if value is None or math.isinf(value):
            cure = ", or give the --encoding" * (not str(cell).isascii())
            raise InputError(f"{quoted(cell)} is not a finite number. Correct the value{cure}.")
        return math.nan if value in self._sentinels else value

    def samples(
        self, cells: Sequence[Any], roles: Roles, row: int, marks: tuple[str, ...] = ()
    ) -> Iterator[Sample]:
        """In a wide table a missing value is only absent, since a row must have the cell."""
        marks = marks or (self._choices.decimal or ".",)
        prefix, time, broken = None, None, None
        if roles.by is not None:
            prefix = cells[roles.by]
            prefix = prefix.item() if isinstance(prefix, np.generic) else prefix
            if (
                prefix is None
                or prefix == ""
                or type(prefix).__name__ == "NAType"
                or prefix != prefix
            ):
                yield stray(row, "it names no series. Supply the name.")
                return
        try:
            if roles.time is not None:
                time = stamps.read(
                    cells[roles.time], self._choices.decimal, self._choices.date_order
                )
        except InputError as error:
            if prefix is None and not roles.lone:
                yield stray(row, str(error))
                return
            broken = Problem("time", str(error))
        for name, place in roles.series.items():
            if prefix is not None:
                name = prefix if place == roles.bare else f"{prefix} {name}"
            own, problem = [cells[k] for k in (place, *roles.on)], broken
            values: tuple[float, ...] = ()
            try:
                values = tuple([self._value(cell, marks) for cell in own])
            except InputError as error:
                problem = problem or Problem("value", str(error))
            if not problem and (gone := [c for c, v in zip(own, values, strict=True) if v != v]):
                is_absent = prefix is None and not roles.lone and math.isnan(values[0])
                problem = Problem(
                    "absent" if is_absent else "missing",
                    f"{quoted(gone[0])} is not a finite number, but missing. Supply the value, "
                    "or leave such rows out with --fill skip.",
                )
            narrow = [np.finfo(c).eps for c in own if isinstance(c, np.float32 | np.float16)]
            yield Sample(name, row, time, values, float(max(narrow, default=host.EPS)), problem)
