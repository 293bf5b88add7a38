"""`read`: what the commands take from a file."""

import dataclasses
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis.series import FILLS, cleaned
from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.io import reader
from jaxkpss.io.options import Options
from jaxkpss.io.table import Column, Table
from jaxkpss.report import datasets
from jaxkpss.report.calendar import Calendar
from jaxkpss.storage import files, outputs, sheets


class Source(NamedTuple):
    """A table, and what is to be done to its values."""

    table: Table
    fill: str | None = None
    uneven: bool = False
    log: bool = False


class Dataset(Mapping[Hashable, np.ndarray]):
    """A mapping from each series' name to its values, oldest first. `monitor` and `detect` take it.

    Attributes:
        notices: what was guessed, and what was left out.

    Example:
        >>> _ = open("a.csv", "w").write("year,month,y\\n2024,11,3.5\\n2024,12,3.7\\n2025,1,3.6\\n")
        >>> data = jk.read("a.csv")
        >>> data["y"].tolist(), data.times("y")[-1]
        ([3.5, 3.7, 3.6], '2025-01-01')
    """

    notices: tuple[str, ...]

    def __init__(self, _source: Source) -> None:
        self.source, self._table = _source, _source.table
        self._columns = {column.name: column for column in self._table.columns}
        self.notices = tuple(self._table.notices)

    def _taken(self, column: Column) -> tuple[Any, np.ndarray, str | None]:
        """Its rows and values. If it cannot be used, they are as they came, with the reason."""
        try:
            series = cleaned(column, self._table, self.source.log, self.source.fill)
        except InputError as error:
            rows = np.arange(len(column.values))[host.extent(column.values)]
            return rows, column.values[rows], str(error)
        return series.dates.rows, series.columns[0], None

    def __getitem__(self, name: Hashable) -> np.ndarray:
        return self._taken(self._columns[name])[1]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return self.summary()

    def _times(self, column: Column, rows: np.ndarray) -> list[Any]:
        if not len(rows):
            return []
        return Calendar(self._table.of(column).times).in_full(rows.tolist())

    def times(self, name: Hashable) -> list[Any]:
        """The time of each value.

        Args:
            name: that of a series.

        Returns:
            Dates in ISO form. Other times are numbers, and without any they count from 1.
        """
        return self._times(self._columns[name], self._taken(self._columns[name])[0])

    def table(self) -> list[dict[str, Any]]:
        """One dict a series: its count, its first and last observation, and any `error`."""

        def row(column: Column) -> dict[str, Any]:
            rows, values, error = self._taken(column)
            when, ends = [None, None], [None, None]
            if len(rows):
                when, ends = self._times(column, rows[[0, -1]]), values[[0, -1]].tolist()
            facts = (column.name, int(np.sum(~np.isnan(values))), *when, *ends, error)
            keys = ("name", "observations", "first_time", "last_time", "first", "last", "error")
            return dict(zip(keys, facts, strict=True))

        return list(map(row, self._table.columns))

    def summary(self, rows: int = 50) -> str:
        """The series as a table, and the notices.

        Args:
            rows: how many to list.

        Returns:
            The text.
        """
        return datasets.noted(datasets.dataset(self.table(), rows), self.notices)

    def to_csv(self, path: files.Location) -> None:
        """Write a clean table: the time, and a column for each series.

        Args:
            path: the file.
        """
        taken = []
        for column in self._table.columns:
            rows, values, _ = self._taken(column)
            spread = np.full(len(column.values), np.nan)
            spread[rows] = values
            taken.append(column._replace(values=spread))
        whole = dataclasses.replace(self._table, columns=taken).aligned()
        count = max(len(each.values) for each in whole.columns)
        columns = {"time": self._times(Column(None, np.empty(0)), np.arange(count))}
        for each in (each for each in whole.columns if len(each.values) == count):
            cells = [None if np.isnan(value) else value for value in each.values.tolist()]
            columns[f"{each.name} (2)" if each.name in columns else str(each.name)] = cells
        sheets.to_csv(
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            path,
            outputs.CLEAN_TABLE,
        )


def read(
    path: str | os.PathLike[str],
    *,
    column: str | Sequence[str] = (),
    time: str | list[str] | None = None,
    by: str | list[str] | None = None,
    layout: str | None = None,
    header: int | None = None,
    block: int | None = None,
    frequency: str | None = None,
    epoch: str | None = None,
    missing: Any = (),
    markers: bool = True,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    fill: str | None = None,
    log: bool = False,
    uneven: bool = False,
) -> Dataset:
    """Read a file as the commands do. Every guess is a notice, and an argument here overrides it.

    Args:
        path: text, JSON, a workbook or Parquet; perhaps in a gzip or a zip.
        column: the series to take; by default all.
        time: the column of the time, or a list of those that make it; "none" for none.
        by: likewise, what tells the series of a long table apart.
        layout: "down" for a column a series, "across" for a row a series, or "grid" for a row a
            year and a column a month.
        header: its row, from 1; 0 for none.
        block: which of several tables in the file, from 1.
        frequency: which of several: "year", "half", "quarter", "month", "week" or "day".
        epoch: the unit of times since 1970: "s", "ms", "us" or "ns"; "none" for plain numbers.
        missing: further codes for a missing value, such as -999.
        markers: whether a value may carry a marker, as in 12.3 p, and *** stands for a missing one.
        sheet, separator, decimal, encoding: those of the file.
        date_order: "dmy" or "mdy".
        fill, uneven: as for `monitor`.
        log: take logarithms.

    Returns:
        The series, with their times and the notices.

    Raises:
        InputError: if the file cannot be read, or two readings are equally likely.
        OSError: if it cannot be opened.

    Example:
        >>> _ = open("a.csv", "w").write("id,2019,2020,2021,2022,2023\\nA,1,2,4,3,5\\nB,,7,6,8,9")
        >>> [(row["name"], row["first_time"]) for row in jk.read("a.csv").table()]
        [('A', '2019-01-01'), ('B', '2020-01-01')]
    """
    checks.instance("path", path, str | os.PathLike, "a file's name")
    if fill is not None:
        checks.choice("fill", fill, FILLS)
    names, codes = list(checks.listed(column)), [str(code) for code in checks.listed(missing)]
    options = Options(
        names, time, codes, sheet, separator, decimal, date_order, encoding, by, layout, header,
        block, frequency, epoch, markers,
    )  # fmt: skip
    table = reader.read(os.fspath(path), options).in_time_order(uneven, fill)
    return Dataset(Source(table, fill, uneven, log))
