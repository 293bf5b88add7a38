"""Arrays, and pandas, Polars and Arrow objects, as tables. None of those libraries is imported."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.tables import dates, table, times
from jaxkpss.tables.table import Column, Table


def _column(name: Hashable, cells: Any) -> Column:
    return table.attempt(name, lambda: host.floats(cells))


def kind_of(cells: np.ndarray) -> str:
    if cells.dtype.kind in "fiub":
        return "number"
    if cells.dtype.kind == "M":
        return "date"
    sample = [cell for cell in cells[:: max(1, len(cells) // 60)] if cell is not None]
    if 2 * sum(dates.is_date(_plain(cell)) for cell in sample) > len(sample):
        return "date"
    texts = sum(
        isinstance(cell, str | bytes | datetime.timedelta | np.timedelta64) for cell in sample
    )
    return "text" if 2 * texts > len(sample) else "number"


def _plain(cell: Any) -> Any:
    """A pandas Period as its first moment, and NaT as None."""
    return None if type(cell).__name__ == "NaTType" else getattr(cell, "start_time", cell)


def _times(name: Hashable, cells: np.ndarray, labels: Any, order: str | None = None) -> times.Times:
    if cells.dtype.kind == "m":
        cells = cells / np.timedelta64(1, "s")
    if kind_of(cells) == "number":
        found = table.numeric_times(_column(name, cells), host.position, cells)
    elif cells.dtype.kind != "M":
        found = times.of_dates([_plain(cell) for cell in cells], host.position, order)
    elif np.isnat(cells).any():
        raise InputError(f"The time at {host.position(int(np.isnat(cells).argmax()))} is missing.")
    else:
        local = cells.astype("datetime64[us]")
        found = times.Times(labels, local if np.array_equal(local, cells) else cells, local)
    return found._replace(labels=labels)


def _index_times(data: Any) -> times.Times | None:
    """The times in a pandas index. Row numbers from 0 and arbitrary labels are labels only."""
    if not hasattr(data, "iloc"):
        return None
    index = data.index
    cells = index.to_numpy()
    if cells.dtype.kind == "m" or (index.nlevels == 1 and kind_of(cells) != "text"):
        return _times(index.name, cells, index)
    return times.Times(index, *[np.arange(float(len(index)))] * 2)


def _cells(series: Any) -> np.ndarray:
    """A Narwhals series as an array. Dates with a zone stay objects, to keep their wall clock."""
    if getattr(series.dtype, "time_zone", None):
        return np.array(series.to_list(), object)
    return np.asarray(series.to_numpy())


def columns_of(data: Any) -> tuple[list[Any], list[np.ndarray], Any]:
    """A table's names and cells, and its Narwhals frame if it needed one."""
    import narwhals

    frame: Any = None
    if isinstance(data, Mapping):
        names, arrays = (
            list(data),
            [
                np.asarray(each, object if isinstance(each, list) else None)
                for each in data.values()
            ],
        )
        if len({np.shape(each) for each in arrays}) != 1 or arrays[0].ndim != 1:
            raise InputError("A mapping must hold series of one length. Pad them with NaN.")
    elif hasattr(data, "iloc"):  # Narwhals refuses repeated column names, which pandas allows
        names, arrays = list(data.columns), [each.to_numpy() for _, each in data.items()]
    else:
        frame = narwhals.from_native(data)
        frame = frame.collect() if hasattr(frame, "collect") else frame
        names, arrays = frame.columns, [_cells(each) for each in frame.iter_columns()]
    return names, arrays, frame


def of_frame(
    data: Any, time: Hashable | None, wanted: Sequence[Hashable] = (), order: str | None = None
) -> Table:
    index, (names, arrays, frame) = getattr(data, "index", None), columns_of(data)
    names, kinds = table.distinct(names), [kind_of(each) for each in arrays]
    indexed = index is not None and (index.dtype.kind not in "iu" or index.name is not None)

    def counts(k: int) -> bool:
        return table.is_counter(_column(names[k], arrays[k]).values)

    clock, chosen, notices = table.choose(
        names, kinds, "none" if indexed and time is None else time, wanted, counts
    )
    if clock is None:
        moments = None if time == "none" else _index_times(data)
    else:
        cells = arrays[clock]
        if hasattr(data, "iloc"):
            labels = data.iloc[:, clock].array
        else:
            labels = cells.astype("datetime64[us]") if cells.dtype == "datetime64[ns]" else cells
            labels = labels.tolist() if isinstance(data, Mapping) else frame[names[clock]].to_list()
        moments = _times(names[clock], cells, labels, order)
    return Table([_column(names[k], arrays[k]) for k in chosen], moments, notices=notices)


def is_table(data: Any) -> bool:
    lazy = hasattr(data, "collect_schema")
    return isinstance(data, Mapping) or lazy or hasattr(type(data), "columns")


def of_data(data: Any, axis: int, time: Hashable | None) -> tuple[Table, bool]:
    """The table, and whether the data were a single series."""
    if is_table(data):
        return of_frame(data, time), False
    if time not in (None, "none"):
        raise InputError("time names a column, so it needs a table.")
    if hasattr(data, "to_numpy") and len(getattr(data, "shape", ())) == 1:
        name = getattr(data, "name", None)
        moments = None if time else _index_times(data)
        return Table([_column(None if name == "" else name, data.to_numpy())], moments), True
    try:
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
    except ValueError:
        raise InputError("The series differ in length. Pad them with NaN at the ends.") from None
    if array.dtype.kind in "US":
        array = np.asarray(data, object)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            "monitor takes a series, a 2-D array or a table of numbers; it got "
            f"{type(data).__name__} of shape {array.shape}."
        )
    axis = checks.whole("axis", axis, -array.ndim, array.ndim - 1)
    if array.ndim == 1:
        return Table([_column(None, array)]), True
    return Table([_column(k, row) for k, row in enumerate(np.moveaxis(array, axis, -1))]), False
