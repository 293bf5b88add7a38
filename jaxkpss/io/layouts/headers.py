"""Which of the rows above the data name the columns: one of several, or one inside comments."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from jaxkpss.io import dates, numbers, times
from jaxkpss.io.layouts.clocks import TIMELY
from jaxkpss.io.sheet import words

_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]$|N/?A$|\d)|%(?=\s)|//)[#%/]*\s*")
_ABOUT = re.compile(
    "(.* )?(units?|decimals|updated?|ticker|notes?|comments?|source|frequency|multiplier|release"
    "|currency|description|category|format)( .*)?"
)
_UNIT = re.compile(r"[(\[].*[)\]]|in .*|.*= ?100|%|per ?cent|°\w|[$€£¥]", re.IGNORECASE)
_LABEL = re.compile("(series )?(id|title|name)")

Row = list[Any]


def is_comment(row: Row) -> bool:
    return isinstance(row[0], str) and bool(_COMMENT.match(row[0]))


def uncommented(row: Row, spaced: bool) -> Row:
    if not is_comment(row):
        return row
    first = _COMMENT.sub("", row[0], count=1)
    return [first, *row[1:]] if first or not spaced else row[1:]


def _is_word(cell: Any) -> bool:
    return cell != "" and not numbers.is_number(cell) and not dates.is_date(cell)


def are_units(row: Row, above: Row) -> bool:
    """Whether most of its cells are units, each under a name."""
    pairs = [
        (str(cell), name)
        for cell, name in itertools.zip_longest(row, above, fillvalue="")
        if cell != ""
    ]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell, _ in pairs)
    return 2 * units > len(pairs) and all(_is_word(name) for _, name in pairs)


def _names_time(row: Row, kinds: Sequence[str]) -> bool:
    """Over the dates, or over the first column if there are none."""
    places = [k for k, kind in enumerate(kinds) if kind == "date"] or [0]
    cells = [words(str(row[k])) for k in places if k < len(row)]
    return any(
        cell in times.NAMES or re.fullmatch(TIMELY, cell)
        for cell in cells
        if not _ABOUT.fullmatch(cell)
    )


def _first_of_pair(above: Sequence[Row], timed: Sequence[int], k: int | None) -> int | None:
    """A row of units may name the time again, in short."""
    return k - 1 if k and k - 1 in timed and len(str(above[k][0])) <= 2 else k


def choose(above: Sequence[Row], nearest: int | None, kinds: Sequence[str]) -> int | None:
    """Of the rows that stand right on the data, where a plain table's header is the `nearest`."""
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    fitting = [
        k for k, row in enumerate(above) if numeric and numeric[-1] < len(row) <= len(kinds) + 1
    ]
    fitting = [k for k in fitting if len(above[k]) > 1 and _is_word(above[k][numeric[-1]])]
    timed = [k for k in fitting if _names_time(above[k], kinds)]
    if not fitting or nearest in timed:
        return _first_of_pair(above, timed, nearest)
    last = str(above[-1][0]) if above[-1] else ""
    about = last.endswith(":") or bool(_ABOUT.fullmatch(words(last)))
    # Key and value may be taken for a header, as in "Date,today", so it takes a sign of more rows.
    if timed and (len(kinds) > 2 or about or timed[-1] == len(above) - 2):
        return _first_of_pair(above, timed, timed[-1])
    return (
        fitting[0] if about or (len(above[-1]) == 1 and _names_time(above[-1], kinds)) else nearest
    )


def joined(header: Row, beside: Sequence[Row]) -> Row:
    """Where names repeat, with the first neighbouring row that tells them apart."""
    names = [cell for cell in header if cell != ""]
    for row in beside if len(set(names)) < len(names) else ():
        spread, both = "", []
        for k, cell in enumerate(header):
            spread = row[k] if k < len(row) and row[k] != "" else spread
            both.append(f"{cell} {spread}".strip() if k else cell)
        if len(set(both)) == len(both) and 1 < len(row) <= len(header):
            return both
    return header


def label(above: Sequence[Row]) -> str:
    """What the rows above a table call its one series."""
    rows = [cells for row in above if (cells := [str(cell) for cell in row if cell != ""])]
    pairs = [row[1] for row in rows if len(row) > 1 and _LABEL.fullmatch(words(row[0]))]
    titles = [" ".join(uncommented(row, True))[:60] for row in rows]
    return next((each for each in (*pairs, *titles) if words(each)), "value")
