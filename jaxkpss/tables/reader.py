"""A user's file as a table: text with any separator, a workbook, or Parquet."""

import dataclasses
import datetime
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.tables import cells, dates, frames, layout, numbers, table, times
from jaxkpss.tables.table import Column, Table


@dataclass(frozen=True)
class Options:
    """What the user said about the file. Whatever is None is worked out from it."""

    columns: Sequence[str] = ()
    time: str | None = None
    missing: Sequence[str] = ()
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *numbers.MARKS):
            raise InputError(f"--decimal must be a point or a comma, not {self.decimal!r}.")
        if self.date_order is not None:
            checks.choice("--date-order", self.date_order, dates.ORDERS)


def _of_grid(grid: cells.Grid, options: Options) -> Table:
    found = layout.find(grid.rows, numbers.MISSING | {code.lower() for code in options.missing})
    body = [grid.rows[index] for index in found.body]
    places = Table([], numbers=[index + 1 for index in found.body])

    def texts(k: int) -> list[Any]:
        return [row[k] if k < len(row) else "" for row in body]

    kinds = [
        kind if name or any(cell != "" for cell in texts(k)) else "empty"
        for k, (name, kind) in enumerate(zip(found.names, found.kinds, strict=True))
    ]
    names = table.distinct([name or f"column {k + 1}" for k, name in enumerate(found.names)])
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    marks = {} if options.decimal else {k: numbers.evidence(texts(k)) for k in numeric}
    shown = set(marks.values()) - {None}
    usual = shown.pop() if len(shown) == 1 else "." if grid.separator == "," else None

    def read(k: int, missing: Sequence[str] = ()) -> Column:
        mark = options.decimal or marks.get(k) or usual
        return table.attempt(
            names[k], lambda: (numbers.column(texts(k), mark, missing, places.row), host.EPS)
        )

    clock, chosen, notices = table.choose(
        names, kinds, options.time, options.columns, lambda k: table.is_counter(read(k).values)
    )
    moments = None
    if clock is not None and kinds[clock] == "number":
        moments = table.numeric_times(read(clock), places.row, texts(clock))
    elif clock is not None:
        moments = times.of_dates(texts(clock), places.row, options.date_order)
    columns = [read(k, options.missing) for k in chosen]
    return Table(columns, moments, places.numbers, found.notices + notices)


def _of_parquet(data: bytes, options: Options) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            'Reading Parquet needs pyarrow: pip install pyarrow, or the extra ".[parquet]".'
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        cells.check_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file cannot be read ({error}). Write it again.") from None
    found = frames.of_frame(frame, options.time, options.columns, options.date_order)
    codes = [code for each in options.missing if (code := numbers.parse(each, ".")) is not None]
    columns = [
        each._replace(values=np.where(np.isin(each.values, codes), np.nan, each.values))
        for each in found.columns
    ]
    moments = found.times
    if moments is not None and len(moments.points) and isinstance(moments.labels[0], datetime.date):
        moments = moments._replace(
            labels=[dates.of_datetime(each).label for each in moments.labels]
        )
    return dataclasses.replace(found, columns=columns, times=moments)


def read(path: str, options: Options) -> Table:
    """The format is told from the content, so that standard input ("-") may hold any of them."""
    data = cells.read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _of_grid(cells.of_workbook(data, options.sheet), options)
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks, and this file is not one.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return _of_parquet(data, options)
    text = cells.decode(data, options.encoding)
    return _of_grid(cells.of_text(text, options.separator, options.decimal), options)
