"""From a table's column, and its regressors, to rows that are trimmed, checked and filled."""

import dataclasses
import functools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io.table import Column, Table
from jaxkpss.report.calendar import Calendar, Dates
from jaxkpss.tsa import constant

FILLS = ("linear", "skip")


@dataclass(frozen=True, eq=False)
class Series:
    """A method takes the observed rows. A result shows those, or with fill="linear" all of them."""

    name: Hashable
    subject: Hashable  # the name, without a pair's "on b"
    data: np.ndarray  # (rows, 1 + regressors), with missing values interpolated
    regressors: tuple[Hashable, ...]  # their names
    observed: np.ndarray  # the rows in which nothing was missing
    shown: np.ndarray  # those that a result has
    dates: Dates  # of those
    rounding: host.Rounding
    notices: tuple[str, ...]
    filled: int = 0  # the rows that are shown, and were missing
    constant: tuple[range, ...] = ()  # the positions of stretches that do not vary, from 1
    too_coarse: bool = False

    @property
    def count(self) -> int:
        return len(self.observed)

    @property
    def columns(self) -> np.ndarray:
        """The series and its regressors, at the rows that are shown. A copy only if rows go."""
        return (self.data if len(self.shown) == len(self.data) else self.data[self.shown]).T

    @functools.cached_property
    def units(self) -> np.ndarray:
        """A power of two near each column's largest difference, so that squares stay finite."""
        largest = abs(np.diff(self.data, axis=0)).max(axis=0, initial=0)
        return np.asarray(np.ldexp(1.0, np.frexp(largest)[1] - 1))

    def position(self, t: int) -> int:
        """Among the rows that are shown, of the t-th observed one. Both count from 1."""
        return int(np.searchsorted(self.shown, self.observed[t - 1])) + 1

    def carried_forward(self, scores: np.ndarray) -> np.ndarray:
        """From the observed rows to those shown. A score stands through a gap."""
        if self.count == len(self.shown):
            return scores
        latest = np.searchsorted(self.observed, self.shown, "right") - 1
        return np.where(latest < 0, np.nan, scores[latest])

    def without_constant(self, fewest: int) -> "Series":
        """With those stretches as good as missing, unless under `fewest` rows would be left."""
        spans, too_coarse = constant.ties(self.data[self.observed, 0])
        if not (spans or too_coarse):
            return self
        positions = (range(self.position(a + 1), self.position(b) + 1) for a, b in spans)
        varying = np.delete(self.observed, [row for span in spans for row in range(*span)])
        is_too_few = len(varying) < fewest
        return dataclasses.replace(
            self,
            observed=self.observed if is_too_few else varying,
            constant=tuple(positions),
            too_coarse=too_coarse or is_too_few,
        )

    def with_gaps(self, values: np.ndarray) -> np.ndarray:
        """From the observed rows to those shown, with NaN where one was filled."""
        whole = np.full(len(self.data), np.nan)
        whole[self.observed] = values
        return whole[self.shown]


@functools.lru_cache(maxsize=1)
def _row_numbers(count: int) -> np.ndarray:
    """The series of a panel share them, since they are as large as the values."""
    numbers = np.arange(count)
    numbers.flags.writeable = False
    return numbers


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
        raise InputError(f"Logarithms need values above 0, but {row(first)} has {values[first]:g}.")
    values = np.log(values) if log else values.copy()
    if missing.any():
        values[missing] = np.interp(
            np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing]
        )
    part = slice(rows.start - own.start, rows.stop - own.start)
    return values[part], missing[part]


def cleaned(
    column: Column, table: Table, log: bool, fill: str | None, calendar: Calendar | None = None
) -> Series:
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
    missing = np.any([marks for _, marks in parts], axis=0)
    if missing.all():
        raise InputError("No rows match: in each one, the series or a regressor is missing.")
    if missing.any():
        how = (
            "left out" if fill == "skip" else "filled by linear interpolation, and are no evidence"
        )
        notices.append(f"{missing.sum():,} missing values were {how}.")
    numbers = _row_numbers(len(column.values))
    observed = shown = numbers[: len(missing)]
    in_table = numbers[rows]
    if missing.any():
        observed = observed[~missing]
        if fill == "skip":
            shown, in_table = observed, in_table[~missing]
    rounding = host.Rounding(np.array([each.eps for each in columns]) if column.on else column.eps)
    return Series(
        column.name,
        subject=column.name if column.subject is None else column.subject,
        data=np.array([values for values, _ in parts]).T,
        regressors=tuple(each.name for each in column.on),
        observed=observed,
        shown=shown,
        dates=Dates(calendar or Calendar(table.times), in_table),
        rounding=rounding.of_logarithm() if log else rounding,
        notices=tuple(notices),
        filled=len(shown) - len(observed),
    )
