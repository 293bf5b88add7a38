"""From a file's text to rows of cells."""

import csv
import io
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxkpss.core.checks import MAX_HORIZON, InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import dates, numbers
from jaxkpss.io.layouts import markers

MAX_BYTES = 2**29
MAX_ROWS = MAX_HORIZON + 1000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000


class Grid(NamedTuple):
    rows: list[list[Any]]  # text is stripped, and empty cells at a row's end are dropped
    separator: str | None
    notices: Sequence[str] = ()


def check_size(rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for amount, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise InputError(f"The file is past the limit of {limit:,} {unit}. Split it.")


def read_bytes(path: str) -> bytes:
    if path == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        check_size(size=Path(path).stat().st_size)
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    check_size(size=len(data))
    return data


def _split(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"Row {reader.line_num} cannot be read ({error}). Look for a stray quotation mark."
        ) from None


def _trimmed(row: list[Any]) -> list[Any]:
    try:
        row = list(map(str.strip, row))
    except TypeError:
        row = [cell.strip() if isinstance(cell, str) else cell for cell in row]
    while row and row[-1] == "":
        row.pop()
    return row


def _sample(text: str, separator: str) -> list[list[str]]:
    try:
        rows = filter(any, _split(text[: 2**22], separator))
        return list(itertools.islice(rows, 200))
    except InputError:  # a wide row is one huge cell under the wrong separator
        return []


def _are_values(row: list[str]) -> bool:
    """All but the first, or most of many."""
    cells = [markers.bare(cell) for cell in row[1:]]
    others = sum(not (numbers.is_number(cell) or numbers.is_missing(cell)) for cell in cells)
    return any(map(numbers.is_number, cells)) and others <= (len(cells) - 1) // 3


def _separator(text: str) -> str:
    """The first mark that splits most rows. The comma comes late, since numbers hold it too."""
    text = re.sub(r"(?m)^(#[ #\t]|#$|% ).*\n", "", text[: 2**22]) or text
    for mark in ("\t", ";", "|"):
        rows = _sample(text, mark)
        if sum(len(row) > 1 for row in rows) > len(rows) / 2:
            return mark
    whole = [row[0].strip() for row in _sample(text, ";")]
    values = [line for line in whole if numbers.is_number(line) or dates.is_date(line)]
    rows = _sample(text, ",")
    split = [row for row in rows if len(row) > 1]
    if len(values) <= len(whole) / 2 or not whole:
        spaced = [line.split() for line in whole]
        numeric = sum(map(_are_values, spaced))
        bare = numeric > len(whole) / 2 and not any(
            re.search(r",\s|\s,", line) for line in whole[-9:]
        )
        return " " if bare else ","
    # Each line could be one number. With commas in it, it could as well be two.
    if len(split) <= len(rows) / 2 and not any(len(row) > 1 for row in rows[:1]):
        return ";"
    titles = whole[: whole.index(values[0])]
    if titles:
        return "," if "," in titles[-1] else ";"
    firsts = [numbers.parse(row[0], ".") or 0 for row in split]
    if len(split) == len(rows) and len({b - a for a, b in itertools.pairwise(firsts)} - {0}) == 1:
        return ","
    if len(split) < len(rows) or any("." in line for line in values):
        return ";"
    raise InputError(
        f"{quoted(values[0])} may be one number or two. Say which with --decimal , or --separator ,"
    )


def collect(rows: Iterable[list[Any]], separator: str | None, padded: bool = True) -> Grid:
    """Unless cells may be `padded`, most rows are kept as they are."""
    kept: list[list[Any]] = []
    rows, widest = iter(rows), 0
    while some := list(itertools.islice(rows, 1024)):
        kept += [_trimmed(row) if padded or (row and not row[-1]) else row for row in some]
        widest = max(widest, *map(len, kept[-len(some) :]))
        check_size(len(kept), widest)
    return Grid(kept, separator)


def of_text(text: str, separator: str | None, decimal: str | None) -> Grid:
    check_size(rows=max(text.count("\n"), text.count("\r")))
    if hint := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    if separator is None and decimal == "," and not re.search(r'[\t;|" ]', text[:65536]):
        separator = ";"
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    separator = separator or _separator(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(
            f"--separator must be one character, tab or space, not {quoted(separator)}."
        )
    padded = not text.isascii() or any(mark in text for mark in ' \t\v\f"' if mark != separator)
    return collect(_split(text, separator), separator, padded)
