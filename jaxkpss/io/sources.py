"""A file's bytes, unpacked, and the limits on its size."""

import gzip
import io
import lzma
import sys
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from jaxkpss.core.checks import MAX_HORIZON, InputError
from jaxkpss.core.text import printable

MAX_BYTES = 2**29
MAX_ROWS = MAX_HORIZON + 1000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
GZIP, ZIP, XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OF_WORKBOOKS = {"[Content_Types].xml", "mimetype", "content.xml"}
_OF_TABLES = {".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".xls", ".ods"}


def check_size(rows: int = 0, columns: int = 0, size: int = 0, cells: int = 0) -> None:
    for amount, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (max(cells, rows * columns), MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise InputError(f"The file is past the limit of {limit:,} {unit}. Split it.")


def _all_of(file: IO[bytes] | gzip.GzipFile) -> bytes:
    whole = io.BytesIO()
    while piece := file.read(2**24):
        check_size(size=whole.tell() + len(piece))
        whole.write(piece)
    return whole.getvalue()


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Beside it there may be notes, and what an operating system adds."""
    files = {PurePosixPath(each.filename): each for each in archive.infolist() if not each.is_dir()}
    paths = [each for each in files if not any(p.startswith((".", "__")) for p in each.parts)]
    tables = [each for each in paths if each.suffix.lower() in _OF_TABLES] or paths
    if len(tables) != 1:
        listed = printable(", ".join(map(str, tables)) or "no file", 300)
        raise InputError(f"The zip holds {listed}. Unpack it, and name one table.")
    return files[tables[0]]


def unpacked(file: IO[bytes]) -> bytes:
    """All of it; or what is inside it, if it is a gzip or a zip that is no workbook."""
    data = _all_of(file)
    try:
        if data.startswith(GZIP):
            return _all_of(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if _OF_WORKBOOKS.isdisjoint(archive.namelist()):
                return _all_of(archive.open(_only_table(archive)))
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"The archive or workbook cannot be read ({error}). Fetch it again, or unpack it."
        ) from None
    return data


def read(path: str) -> bytes:
    if path == "-":
        return unpacked(sys.stdin.buffer)
    check_size(size=Path(path).stat().st_size)
    with open(path, "rb") as file:
        return unpacked(file)
