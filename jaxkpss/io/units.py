"""A unit that is written in each cell of a column, as in 15.4 °C."""

import re
from typing import Any

from jaxkpss.core.text import quoted
from jaxkpss.io import dates, markers, numbers
from jaxkpss.io.cells import Grid

SAMPLE = 20  # rows that say which columns to look at
_WITH_UNIT = re.compile(r"([-+−]?[\d.,' ]*\d) ?([^\d\s.,:%(\[][^\d]{0,11}[23]?)")


def _split(cell: Any) -> tuple[str, str] | None:
    found = isinstance(cell, str) and _WITH_UNIT.fullmatch(cell)
    if not found or not numbers.is_number(found[1]) or numbers.is_number(markers.bare(cell)):
        return None
    return None if dates.is_date(cell) else (found[1], found[2])


def _mostly_have_units(cells: list[Any]) -> bool:
    """One cell is tried first, which settles nearly every column of a wide table."""
    if not cells or not _split(cells[len(cells) // 2]):
        return False
    return 2 * sum(bool(_split(cell)) for cell in cells) > len(cells)


def removed(grid: Grid) -> Grid:
    """Only where a column has one unit throughout: 1.2k beside 950 or 3M is not one scale."""
    sample = grid.rows[:: max(1, len(grid.rows) // SAMPLE)]
    rows, notices = grid.rows, list(grid.notices)
    for k in range(max(map(len, sample), default=0)):
        own = [row[k] for row in sample if k < len(row) and not numbers.is_missing(row[k])]
        if not _mostly_have_units(own):
            continue
        cells = [row[k] if k < len(row) else "" for row in rows]
        parts = list(map(_split, cells))
        unit, *others = {each[1] for each in parts if each}
        if not others and not any(map(numbers.is_number, cells)):
            rows = [
                [*row[:k], each[0], *row[k + 1 :]] if each else row
                for row, each in zip(rows, parts, strict=True)
            ]
            notices.append(f"The unit {quoted(unit)} in column {k + 1} was left out.")
    return grid._replace(rows=rows, notices=notices)
