"""Finding the table in a grid of cells: its header, its body, and the text around it."""

import re
from typing import Any, NamedTuple

from jaxkpss.checks import InputError
from jaxkpss.io import dates, numbers
from jaxkpss.text import quoted

SAMPLE = 60  # rows that decide what a column holds


class Layout(NamedTuple):
    names: list[str]  # empty where there is none
    kinds: list[str]  # "number", "date" or "text"
    body: list[int]  # the indices of the rows of data
    notices: list[str]


def _kind(cell: Any, codes: frozenset[str]) -> str | None:
    if numbers.is_missing(cell, codes):
        return None
    return "number" if numbers.is_number(cell) else "date" if dates.is_date(cell) else "text"


def _column_kinds(rows: list[list[Any]], codes: frozenset[str]) -> list[str]:
    """What most cells of each column are. Titles are text, so a third of values is enough."""
    filled = [row for row in rows if row]
    sample = filled[len(filled) // 20 :: max(1, len(filled) // SAMPLE)]
    kinds = []
    for index in range(max(map(len, filled))):
        found = [_kind(row[index], codes) for row in sample if index < len(row)]
        best = max(("number", "date"), key=found.count)
        kinds.append(best if 2 * found.count(best) >= found.count("text") - 1 else "text")
    return kinds


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def _is_units(row: list[Any], above: list[Any]) -> bool:
    """A second header row, which says what the columns are measured in."""
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|%|", str(cell)) for cell in row)
    return sum(cell != "" for cell in above) >= max(len(row), 2) and (bracketed or row[0] == "")


def find(rows: list[list[Any]], codes: frozenset[str]) -> Layout:
    if not any(rows):
        raise InputError("The file is empty.")
    kinds = _column_kinds(rows, codes)
    filled = [index for index, row in enumerate(rows) if row]
    middle = [rows[index] for index in filled[len(filled) // 2 :][:SAMPLE]]
    width = sorted(sum(cell != "" for cell in row) for row in middle)[len(middle) // 2]
    lead = next(
        (k for k in range(len(kinds)) if any(row[k : k + 1] not in ([], [""]) for row in middle)), 0
    )

    def is_data(row: list[Any]) -> bool:
        found = [
            (_kind(c, codes), kind) for c, kind in zip(row, kinds, strict=False) if kind != "text"
        ]
        if any(seen == kind == "date" for seen, kind in found):
            return True
        good, bad = (sum(seen == each for seen, _ in found) for each in ("number", "text"))
        if kinds[lead] != "text" and lead < len(row) and _kind(row[lead], codes) == "text":
            return False
        return good >= max(bad, 1) or all(numbers.is_missing(cell, codes) for cell in row)

    def is_narrow(row: list[Any]) -> bool:
        return width > 1 and sum(cell != "" for cell in row) == 1

    first = next((k for k, index in enumerate(filled) if is_data(rows[index])), None)
    if first is None:
        raise InputError("The file has no rows of numbers. If it does, give its --separator.")
    for k in range(first, min(first + 10, len(filled) - 1)):  # a title may be a date or a number
        if not is_narrow(rows[filled[k]]):
            first = first if is_data(rows[filled[k]]) or k == first else k + 1
            break
    top = rows[filled[first]]
    counted = len(top) > 1 and [_name(c) for c in top if c != ""] == list(
        map(str, range(len(top) - (top[0] == "")))
    )
    unlabelled = first == 0 and top[lead] == "" and kinds[lead] == "date"
    first += first == 0 and (counted or unlabelled)  # a header of numbers, as pandas writes

    if len(kinds) == 1 and first > 1 and filled[first - 2] == filled[first] - 2:
        # Under a lone column's header, a spoilt first value must not pass as a second header.
        first -= bool(re.search(r"^#\S|(^|\s)[-+]?\d", str(rows[filled[first - 1]][0])))

    if first and first + 1 < len(filled) and width > 1 and top[lead] == "":
        first += all(numbers.is_missing(cell, codes) for cell in top)  # dashes, in a row of units

    above = filled[:first]
    if len(above) > 1 and _is_units(rows[above[-1]], rows[above[-2]]):
        above, units = above[:-1], above[-1:]
    else:
        units = []
    has_header = bool(above) and (width <= 2 or not is_narrow(rows[above[-1]]))
    if has_header and width == 2 and is_narrow(rows[above[-1]]):
        has_header = rows[above[-1]][0] == "" or len(kinds) > 2 or above[-1] + 1 == filled[first]
    header = rows[above.pop()] if has_header else []

    last = len(filled) - 1
    while last > first and not is_data(rows[filled[last]]):
        last -= 1
    # Right below the data, only prose or a total is a note. A mistyped value must not pass as one.
    while last + 1 < len(filled) and filled[last + 1] == filled[last] + 1:
        text = str(next(cell for cell in rows[filled[last + 1]] if cell != ""))
        if re.match(
            r"[#*(\[©`=_-]{2}|[*(\[©]|# |.*[^\W\d]{2}.*[ :]|(grand )?total|sum|mean|average|end",
            text,
            re.I,
        ):
            break
        last += 1

    body = filled[first : last + 1]
    notices = [
        f"Skipped {len(group)} row{'s' * (len(group) > 1)} {place} the table, from row "
        f"{group[0] + 1}: {quoted(next(cell for cell in rows[group[0]] if cell != ''))}."
        for group, place in ((above + units, "above"), (filled[last + 1 :], "below"))
        if group
    ]
    if not body:
        raise InputError("The file has a header, but no rows of numbers.")
    empty = body[-1] - body[0] + 1 - len(body)
    if empty and len(kinds) == 1 and empty < len(body) - 1:
        body = list(range(body[0], body[-1] + 1))  # in a lone column, an empty row is a blank value
        notices.append("An empty row in a lone column is a missing value. Delete it if it is not.")
    elif empty:
        notices.append(f"Skipped {empty} empty row{'s' * (empty > 1)} inside the table.")
    columns = max(len(header), *(len(rows[index]) for index in body))
    if header and columns > len(header):
        bad = next(index for index in body if len(rows[index]) > len(header))
        raise InputError(
            f"Row {bad + 1} has {len(rows[bad])} cells, but the header names {len(header)}. Name "
            "every column, put numbers that hold the separator in quotes, or give the --separator."
        )
    names = [_name(cell) for cell in header] + [""] * (columns - len(header))
    return Layout(names, kinds[:columns], body, notices)
