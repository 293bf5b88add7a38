"""The files that a feed's file became, when a log was rotated."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from jaxkpss.io import feed
from jaxkpss.io.options import Options

DATED = 6  # digits, from which a file's number is a date and no counter


class _Rotated(NamedTuple):
    path: Path
    digits: str  # of its date or its counter
    is_infix: bool  # whether those stand before the ending, as in feed-2024-01-31.csv

    @property
    def is_packed(self) -> bool:
        return self.path.suffix == ".gz"

    def opened(self) -> BinaryIO:
        file = self.path.open("rb")
        source, _ = feed.opened(file, True, Options())
        if source is not file:
            file.close()
        return source


def _beside(path: Path) -> Iterator[_Rotated]:
    stem, suffix, number = re.escape(path.stem), re.escape(path.suffix), r"[-._](\d[-\d_T.]*?|old)"
    pattern = re.compile(rf"{stem}(?:{suffix}{number}|{number}{suffix})(?:\.gz)?")
    for each in path.parent.iterdir():
        if found := pattern.fullmatch(each.name):
            yield _Rotated(each, re.sub(r"\D", "", found[1] or found[2]), found[1] is None)


def _oldest_first(files: list[_Rotated]) -> list[_Rotated]:
    """Packing a file renews its time, so the names say more where they can."""
    if all(len(each.digits) >= DATED for each in files):
        return sorted(files, key=lambda each: each.digits)
    if any(each.is_packed for each in files):
        return sorted(files, key=lambda each: -int(each.digits or 0))  # as logrotate counts
    return sorted(files, key=lambda each: each.path.stat().st_mtime_ns)


def since(path: Path, bookmark: feed.Bookmark) -> Iterator[BinaryIO]:
    """The file beside this one that holds the bookmark, and then any that were rotated later.

    Such are feed.csv.1, feed.csv-20240131.gz or feed-2024-01-31.csv. The last form may also be
    another feed's, so only files of the form that holds the bookmark count.
    """
    others = list(_beside(path))
    for is_infix in (False, True):
        files = _oldest_first([each for each in others if each.is_infix == is_infix])
        for k in reversed(range(len(files))):
            with files[k].opened() as file:
                is_found = feed.holds(file, bookmark)
            if is_found:
                for each in files[k:]:
                    with each.opened() as file:
                        yield file
                return
