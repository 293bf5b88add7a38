"""The complete lines of a pipe or a growing file, and a bookmark to go on from."""

import codecs
import contextlib
import hashlib
import re
import select
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

MAX_LINE = 2**22  # bytes; a wide table has long lines
MOST = 2**22  # bytes in one chunk, if so many are waiting
ENDS = 4096  # bytes at each end of what was read, by which a file is known again
_WIDE = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Bookmark(NamedTuple):
    offset: int = 0  # in bytes, just after a line
    lines: int = 0  # up to there
    digest: str = ""  # of the file up to there
    further: int = 0  # lines after it that are done too


class Chunk(NamedTuple):
    lines: list[str]
    before: Bookmark  # where the first of them is
    after: Bookmark


def _digest(file: BinaryIO, offset: int) -> str:
    place, ends = file.tell(), hashlib.sha256()
    for start in (0, max(0, offset - ENDS)):
        file.seek(start)
        ends.update(file.read(min(offset, ENDS)))
    file.seek(place)
    return ends.hexdigest()


def holds(file: BinaryIO, bookmark: Bookmark) -> bool:
    """Whether it is the file that the bookmark was put in, with at most something added."""
    return _digest(file, bookmark.offset) == bookmark.digest


def _arrived(source: BinaryIO) -> bytes:
    """Waits for data, and takes all that is there: saving a large state for each line is slow."""
    data = bytearray(source.read1(MOST))  # type: ignore[attr-defined]
    with contextlib.suppress(OSError, ValueError):  # Windows cannot ask this of a pipe
        while 0 < len(data) < MOST and select.select([source], [], [], 0.002)[0]:
            if not (more := source.read1(MOST)):  # type: ignore[attr-defined]
                break
            data += more
    return bytes(data)


def _decoded(data: bytes, codec: str) -> str:
    if codec != "utf-8":
        return data.decode(codec, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # line by line, so that a name reads the same in any chunk
        lines = data.splitlines(keepends=True)
        if len(lines) == 1:
            return data.decode("cp1252", "replace")
        return "".join(_decoded(line, codec) for line in lines)


def _complete(data: bytes, codec: str) -> int:
    """How many of the bytes are whole lines."""
    size, ends = len("\n".encode(codec)), [0]
    for mark in ("\n".encode(codec), "\r".encode(codec)):
        place = data.rfind(mark)
        while place > 0 and place % size:
            place = data.rfind(mark, 0, place + 1)
        ends.append((place + size) * (place >= 0))
    return max(ends)


def chunks(
    source: BinaryIO, start: Bookmark | None, tell: Callable[[str], None]
) -> Iterator[Chunk]:
    """The lines as they arrive; an unfinished one is held back. `start` is None for a pipe."""
    place, pending, codec, after_return = start or Bookmark(), b"", None, False
    if place.offset:
        source.seek(0)
        codec = _WIDE.get(source.read(2), "utf-8")
        source.seek(place.offset - len("\r".encode(codec)))
        after_return = source.read(len("\r".encode(codec))) == "\r".encode(codec)
    while data := _arrived(source):
        pending += data
        codec = codec or _WIDE.get(pending[:2], "utf-8")
        size = _complete(pending, codec)
        whole, pending = pending[:size], pending[size:]
        if whole:
            text = _decoded(whole.removeprefix(codecs.BOM_UTF8), codec).removeprefix("\ufeff")
            lines = re.split(r"\r\n|\r|\n", text.removeprefix("\n") if after_return else text)[:-1]
            after_return, offset = text.endswith("\r"), place.offset + size
            digest = "" if start is None else _digest(source, offset)
            further = max(0, place.further - len(lines))
            after = Bookmark(offset, place.lines + len(lines), digest, further)
            yield Chunk(lines, place, after)
            place = after
        if len(pending) > MAX_LINE:
            raise InputError(f"A line is past the limit of {MAX_LINE:,} bytes.")
    if rest := _decoded(pending, codec or "utf-8").strip("\ufeff \t"):
        tell(f"Note: the last line, {quoted(rest)}, has no line end yet and was held back.")
