"""From a workbook's bytes to the rows of one sheet."""

import collections
import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable, quoted
from jaxkpss.io.csv import Grid, check_size, collect

SPARSE = 2**22  # cells of a sheet's extent, beyond which a hundredth must hold something
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_ERROR = re.compile(rb'<(?:\w+:)?c r="([A-Z]+\d+)"[^>]* t="e"[^>]*>.{0,400}?v>(#[^<]+)<', re.DOTALL)


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """For an xlsx file, the part that holds each sheet."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(targets[value])[1:]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }


def _looked_at(archive: zipfile.ZipFile, name: str, part: str) -> list[str]:
    """Refuses a stray cell, for which the whole extent would be laid out. Names error cells."""
    count, lowest, widest, errors, rest = 0, (0, b""), (0, b"", 0), [], b""
    with archive.open(part) as file:
        while piece := file.read(2**22):
            text, end, rest = (rest + piece).rpartition(b"c>")
            if cells := _FILLED.findall(text):
                letters = max({each for each, _ in cells}, key=lambda each: (len(each), each))
                row = next(int(number) for each, number in cells if each == letters)
                count, widest = count + len(cells), max(widest, (len(letters), letters, row))
                lowest = max(lowest, (int(cells[-1][1]), cells[-1][0]))
            errors += _ERROR.findall(text + end) if b't="e"' in text else []
    columns = sum(26**k * (letter - 64) for k, letter in enumerate(widest[1][::-1]))
    if lowest[0] * columns > max(SPARSE, 100 * count):
        far = dict.fromkeys(
            [f"{lowest[1].decode()}{lowest[0]}", f"{widest[1].decode()}{widest[2]}"]
        )
        raise InputError(
            f"Sheet {quoted(name)} reaches out to {' and '.join(far)}, and is nearly empty on the "
            "way. Delete what has strayed there, or choose another --sheet."
        )
    return [
        f"Cells that hold an Excel error count as missing: {len(errors):,}, first "
        f"{quoted(error.decode())} at {cell.decode()}."
        for cell, error in errors[:1]
    ]


def read(data: bytes, sheet: str | None) -> Grid:
    import python_calamine

    grids, parts = {}, {}
    try:
        if data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            # Its XML is several times longer than the same CSV.
            check_size(size=sum(part.file_size for part in archive.infolist()) // 4)
            parts = _sheet_parts(archive)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            if sheet is None or name.strip().lower() == sheet.strip().lower():
                notices = _looked_at(archive, name, parts[name]) if name in parts else []
                found = book.get_sheet_by_name(name)
                check_size(*(each + 1 for each in found.end or (0, 0)))
                rows = collect(found.to_python(skip_empty_area=False), None).rows
                grids[name] = Grid(rows, None, notices)
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        ElementTree.ParseError,
        KeyError,
    ) as error:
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
