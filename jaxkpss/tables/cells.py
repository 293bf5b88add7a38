"""From a file's bytes to rows of cells: the encoding and the separator, or the sheet."""

import codecs
import collections
import csv
import io
import itertools
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxkpss.core.checks import MAX_HORIZON, InputError
from jaxkpss.core.text import printable, quoted
from jaxkpss.tables import dates, numbers

MAX_BYTES = 2**29
MAX_ROWS = MAX_HORIZON + 1000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Grid(NamedTuple):
    rows: list[list[Any]]  # text is stripped, and empty cells at a row's end are dropped
    separator: str | None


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


def decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKED if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown --encoding {quoted(encoding)}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding}. Give its --encoding.") from None
        text = data.decode(_code_page(data), errors="replace")
    if "\0" in text[:4096]:
        raise InputError("The file is not text, xlsx or Parquet. Save it as one of them.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _code_page(data: bytes) -> str:
    """Western, unless whole words are outside ASCII: a few accents are too little to go by."""
    foreign = [line for line in data[: 2**20].splitlines() if re.search(rb"[\x80-\xff]{4}", line)]
    if not foreign:
        return "cp1252"
    import charset_normalizer

    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gbk"]
    best = charset_normalizer.from_bytes(b"\n".join(foreign), cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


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


def _separator(text: str) -> str:
    """The first mark that splits most rows. The comma comes late, since numbers hold it too."""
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
        numeric = sum(len(row) > 1 and all(map(numbers.is_number, row[1:])) for row in spaced)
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


def _collect(rows: Iterable[list[Any]], separator: str | None) -> Grid:
    kept, widest = [], 0
    for row in rows:
        kept.append(_trimmed(row))
        widest = max(widest, len(kept[-1]))
        if len(kept) % 1024 == 1:
            check_size(len(kept), widest)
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
    return _collect(_split(text, separator), separator)


def of_workbook(data: bytes, sheet: str | None) -> Grid:
    import python_calamine

    try:
        if data.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            check_size(size=unpacked // 4)  # its XML is several times longer than the same CSV
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if name.strip().lower() == sheet.strip().lower()]
        sheets = [book.get_sheet_by_name(name) for name in names]
        for each in sheets:
            check_size(each.total_height, each.total_width)
        grids = {
            each.name: _collect(each.to_python(skip_empty_area=False), None) for each in sheets
        }
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None
    if len(grids) > 1:  # notes and empty sheets do not count
        kinds = {
            name: collections.Counter(type(c) for r in g.rows for c in r)
            for name, g in grids.items()
        }
        grids = {
            name: g for name, g in grids.items() if kinds[name][float] + kinds[name][int] >= 10
        }
    if len(grids) != 1:
        problem = "Name one" if sheet is None else f"There is no {quoted(sheet)}; name one"
        listed = printable(", ".join(book.sheet_names), 300)
        raise InputError(f"The workbook has the sheets {listed}. {problem} with --sheet.")
    return next(iter(grids.values()))
