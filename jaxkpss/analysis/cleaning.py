"""From a table's column, and its regressors, to rows that are trimmed, checked and filled."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io.table import Column, Table

FILLS = ("linear", "skip")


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
        fill == "skip" and bool(missing.any()),
        table.times and table.times.local,
    )
