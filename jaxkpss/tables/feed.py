"""The lines of a live feed: `value` or `time,value`."""

import codecs
import csv
import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.tables import dates, numbers, times

MAX_LINE = 2**16


class Line(NamedTuple):
    time: float | str | None  # a number, or a moment in ISO form
    label: Any
    value: float


def chunks(source: BinaryIO, tell: Callable[[str], None]) -> Iterator[list[str]]:
    """The complete lines that have arrived, as they arrive. An unfinished one is held back."""
    pending, decoder, after_return = "", None, False
    while data := source.read1(2**14):  # type: ignore[attr-defined]
        if decoder is None:
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")("replace")
        text = decoder.decode(data)
        pending += text.removeprefix("\n") if after_return else text
        after_return = text.endswith("\r")
        *lines, pending = re.split(r"\r\n|\r|\n", pending)
        yield lines
        if len(pending) > MAX_LINE:
            raise InputError(f"A line is past the limit of {MAX_LINE:,} characters.")
    if pending.strip():
        tell(f"Note: the last line, {quoted(pending)}, has no line end yet and was held back.")


def split(text: str, decimal: str | None) -> list[str]:
    separator = next((mark for mark in "\t;|" if mark in text), None)
    if separator is None and decimal == "," and '"' not in text:
        return [text.strip()]
    try:
        [cells] = csv.reader([text.strip(" ")], delimiter=separator or ",", skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it cannot be read ({error}).") from None
    return [cell.strip() for k, cell in enumerate(cells) if k < 2 or cell.strip()]


def is_heading(cells: list[str]) -> bool:
    return not any(
        numbers.is_number(cell) or dates.is_date(cell) or (cell and numbers.is_missing(cell))
        for cell in cells
    )


def _value(text: str, cell: str, decimal: str | None) -> float:
    marks = [decimal] if decimal else numbers.MARKS if ";" in text else "."
    readings = {numbers.parse(cell, mark) for mark in marks} - {None}
    if len(readings) > 1 or (not readings and numbers.is_number(cell)):
        raise InputError(f"the decimal mark of {quoted(cell)} is unclear. Name it with --decimal.")
    value = readings.pop() if readings else None
    if value is None or not np.isfinite(value):
        raise InputError(f"{quoted(cell)} is not a finite number. Correct or supply the value.")
    return value


def parse(text: str, decimal: str | None, order: str | None) -> Line:
    *when, cell = split(text, decimal)
    if len(when) > 1:
        raise InputError("expected `value` or `time,value`, but there are more cells.")
    value = _value(text, cell, decimal)
    if not when:
        return Line(None, None, value)
    moments = {dates.parse(when[0], each) for each in ([order] if order else dates.ORDERS)} - {None}
    if len(moments) > 1:
        raise InputError(
            f"{quoted(when[0])} may have the day or the month first. Give --date-order."
        )
    if moments and (moment := moments.pop()):
        return Line(moment.when.isoformat(), moment.label, value)
    number = numbers.parse(when[0], decimal or ".")
    if number is None or not np.isfinite(number):
        raise InputError(f"{quoted(when[0])} is neither a date nor a number. Correct the time.")
    return Line(number, int(number) if number.is_integer() else number, value)


def as_times(values: list[Any]) -> times.Times:
    if isinstance(values[0], str):
        return times.of_moments(
            [dates.Moment(datetime.datetime.fromisoformat(v), v) for v in values]
        )
    return times.of_numbers(np.array(values))
