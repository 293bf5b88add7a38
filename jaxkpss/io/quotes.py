"""Line breaks inside quotes, told from a quotation mark that never closes."""

import re
from collections.abc import Sequence

from jaxkpss.io import dates, numbers

MOST_LINES = 200  # of one cell
_MARKS = re.compile("[,;\t|]")
# Whole cells, and then one that opens with a quotation mark and does not end.
_OPEN = re.compile(r'((?:(?:"(?:[^"]|"")*+"|(?!")[^,;\t| ]*+)[,;\t| ]++)*+)"(?:[^"]|"")*+')


def _are_values(text: str) -> list[bool]:
    cells = _MARKS.split(text) if _MARKS.search(text) else text.split() or [""]
    return [numbers.is_number(cell) or dates.is_date(cell.strip()) for cell in cells]


def _is_row(line: str, opening: str) -> bool:
    """Whether it begins as the line does that opened the quote, and so is no text inside it."""
    own, usual = _are_values(line.partition('"')[0]), _are_values(opening.replace('"', ""))
    may_close = line.count('"') % 2
    if may_close and len(_are_values(line)) != len(usual):
        return False
    before_quote = len(_are_values(opening.rpartition('"')[0]))
    is_whole = len(own) >= before_quote and (len(own) > 1 or (len(usual) == 1 and '"' not in line))
    return is_whole and own[0] == usual[0] and any(own)


def _end_of_record(lines: Sequence[str], first: int) -> int | None:
    """Past its last line; `first` if the quote is a stray; None if that is yet unknown."""
    record = lines[first]
    for k in range(first + 1, len(lines)):
        if k - first > MOST_LINES or _is_row(lines[k], lines[first]):
            return first
        record += "\n" + lines[k]
        if not _OPEN.fullmatch(record):
            return k + 1
    return None


def join(lines: list[str], final: bool) -> tuple[list[str | None], list[int]]:
    """Each record in the place of its first line, with None for its further ones; and the places
    of the lines from which a stray quotation mark was taken.

    Unless the lines are `final`, the result stops before a record that is not complete.
    """
    records: list[str | None] = list(lines)
    strays: list[int] = []
    for first in (k for k, line in enumerate(lines) if line.count('"') % 2):
        if records[first] is None or not (found := _OPEN.fullmatch(lines[first])):
            continue
        end = _end_of_record(lines, first)
        if end is None and not final:
            return records[:first], strays
        if end is None or end == first:
            records[first] = found[1] + lines[first][len(found[1]) + 1 :]
            strays.append(first)
        else:
            records[first:end] = ["\n".join(lines[first:end]), *[None] * (end - first - 1)]
    return records, strays
