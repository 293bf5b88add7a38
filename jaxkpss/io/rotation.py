"""The files that a feed's file became, when a log was rotated."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxkpss.io import feed
from jaxkpss.io.options import Options


def _each_opened(paths: list[Path]) -> Iterator[tuple[Path, BinaryIO]]:
    for path in paths:
        with open(path, "rb") as file:
            yield path, feed.opened(file, True, Options())[0]


def since(path: Path, bookmark: feed.Bookmark) -> Iterator[BinaryIO]:
    """The file beside this one that holds the bookmark, and then any that were rotated later.

    Such are feed.csv.1, feed.csv-20240131.gz or feed-2024-01-31.csv. The last form may also be
    another feed's, so it counts only if it holds the bookmark.
    """
    stem, suffix, number = re.escape(path.stem), re.escape(path.suffix), r"[-._](\d[-\d_T.]*|old)"
    pattern = re.compile(rf"{stem}({suffix}{number}|{number}{suffix})(\.gz)?")
    others = (each for each in path.parent.iterdir() if pattern.fullmatch(each.name))
    newest_first = sorted(others, key=lambda each: -each.stat().st_mtime_ns)
    later: list[Path] = []
    for each, file in _each_opened(newest_first):
        if feed.holds(file, bookmark):
            yield file
            yield from (file for _, file in _each_opened(later[::-1]))
            return
        later += [each] * each.name.startswith(path.name)
