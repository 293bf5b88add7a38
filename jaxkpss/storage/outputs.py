"""The kinds of file that are written. Each replaces only an earlier file of its own kind."""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxkpss.core.checks import InputError
from jaxkpss.storage import files

MARK = "jaxkpss"  # in a picture's metadata
ENDS = 2**16  # bytes at each end of a file, by which its kind is told
_NOT_TEXT = ("xlsx", "xlsm", "xls", "ods", "parquet", "gz", "zip", "pdf", "png", "jpg", "svg")
_NOT_CSV = (*_NOT_TEXT, "json", "jsonl", "html", "tsv", "tex")
# How the header of each table of results begins.
_HEADERS = re.compile(
    "name,observations,(signal|state),|(name,)?time,value,state,probability,"
    "|design,scenario,paths,|chart,alpha,|slope,bandwidth,|beta,limit,"
)


class Kind(NamedTuple):
    name: str
    is_one: Callable[[bytes], bool]  # from both ends of a file
    misnomers: tuple[str, ...] = ()  # endings of names that promise something else

    def check(self, path: files.Location) -> None:
        target = Path(path)
        if target.suffix.lower().lstrip(".") in self.misnomers:
            raise InputError(
                f"{path} would hold {self.name}, but its ending says otherwise. Change that."
            )
        if target.is_file() and target.stat().st_size and not self.is_one(_ends(target)):
            raise InputError(
                f"{path} exists, and is not {self.name} from jaxkpss; it was left as it is. Use "
                "another name, or delete it first."
            )

    def write(self, path: files.Location, data: bytes) -> None:
        self.check(path)
        files.replace(path, data)


def _ends(path: Path) -> bytes:
    with files.patiently(lambda: open(path, "rb")) as file:
        head = file.read(ENDS)
        file.seek(max(file.tell(), path.stat().st_size - ENDS))
        return head + file.read()


def _is_results(ends: bytes) -> bool:
    return bool(_HEADERS.match(ends.decode("utf-8-sig", "replace")))


def _is_clean_table(ends: bytes) -> bool:
    """Data may have the same header. But its line ends and every digit must be as we write them."""
    lines = ends[:ENDS].decode("utf-8-sig", "replace").split("\r\n")[:-1]
    with contextlib.suppress(ValueError, csv.Error):
        header, *rows = itertools.islice(csv.reader(lines), 1000)
        cells = (cell for row in rows for cell in row[1:] if cell)
        return header[:1] == ["time"] and all(repr(float(cell)) == cell for cell in cells)
    return False


def _matching(pattern: bytes) -> Callable[[bytes], bool]:
    return lambda ends: bool(re.search(pattern, ends, re.DOTALL))


RESULTS = Kind("a CSV table of results", _is_results, _NOT_CSV)
CLEAN_TABLE = Kind("a clean CSV table", _is_clean_table, _NOT_CSV)
LATEX = Kind(
    "a LaTeX table", _matching(rb"\A\\begin\{tabular\}\{lr*\}\n\\(hline|toprule)\n"), _NOT_TEXT
)
METRICS = Kind("a file of metrics", _matching(rb"\A# HELP jaxkpss_"), _NOT_TEXT)
DESIGN = Kind("a design", _matching(rb'\A\{"format": "jaxkpss\.design"'), _NOT_TEXT)
SURFACE = Kind("a response surface", _matching(rb'\A\{"format": "jaxkpss\.surface"'), _NOT_TEXT)
STATE = Kind("a state", _matching(rb'\A\{"format": "jaxkpss\.(stream|fleet)"'))
REPORT = Kind("a report", _matching(rb"<footer>Made by jaxkpss"))
_PICTURE = rb"\A(\x89PNG|%PDF|<\?xml|\xff\xd8)"
PLOT = Kind("a plot", _matching(_PICTURE + rb".*(Matplotlib|" + MARK.encode() + rb")"))
