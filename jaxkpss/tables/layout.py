"""Finding the table in a grid of cells: its header, its body, and the text around it."""

import re
from typing import Any, NamedTuple

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.tables import dates, numbers

SAMPLE = 60  # rows that decide what a column holds
_NOTE = re.compile(
    r"[#`=_-]{2}|[*(\[©]|# |.*[^\W\d]{2}.*[ :]|(grand )?total|sum|mean|average|end", re.IGNORECASE
)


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
    sample = rows[len(rows) // 20 :: max(1, len(rows) // SAMPLE)]
    kinds = []
    for index in range(max(map(len, rows))):
        found = [_kind(row[index], codes) for row in sample if index < len(row)]
        best = max(("number", "date"), key=found.count)
        kinds.append(best if 2 * found.count(best) >= found.count("text") - 1 else "text")
    return kinds


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def _cell(row: list[Any], index: int) -> Any:
    return row[index] if index < len(row) else ""


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


class _Rows:
    """The rows that are not empty, and what a row of data looks like among them."""

    def __init__(self, rows: list[list[Any]], codes: frozenset[str]) -> None:
        self.places = [index for index, row in enumerate(rows) if row]
        self.rows, self.codes = [rows[index] for index in self.places], codes
        self.kinds = _column_kinds(self.rows, codes)
        middle = self.rows[len(self.rows) // 2 :][:SAMPLE]
        self.width = sorted(len(_filled(row)) for row in middle)[len(middle) // 2]
        self.lead = min(row.index(_filled(row)[0]) for row in middle)  # the first column in use

    def is_data(self, k: int) -> bool:
        row = self.rows[k]
        pairs = zip(row, self.kinds, strict=False)
        found = [(_kind(cell, self.codes), kind) for cell, kind in pairs if kind != "text"]
        if ("date", "date") in found:
            return True
        if self.kinds[self.lead] != "text" and _kind(_cell(row, self.lead), self.codes) == "text":
            return False
        good, bad = (sum(seen == each for seen, _ in found) for each in ("number", "text"))
        return good >= max(bad, 1) or self.is_blank(k)

    def is_blank(self, k: int) -> bool:
        return all(numbers.is_missing(cell, self.codes) for cell in self.rows[k])

    def is_narrow(self, k: int) -> bool:
        return self.width > 1 and len(_filled(self.rows[k])) == 1

    def touches(self, k: int) -> bool:
        """Whether no empty row parts this one from the one before."""
        return self.places[k] == self.places[k - 1] + 1

    def first_data(self) -> int:
        first = next((k for k in range(len(self.rows)) if self.is_data(k)), None)
        if first is None:
            raise InputError("The file has no rows of numbers. If it does, give its --separator.")
        for k in range(first, min(first + 10, len(self.rows) - 1)):
            if not self.is_narrow(k):
                first = first if self.is_data(k) else k + 1  # a title may be a date or a number
                break
        top = self.rows[first]
        no_time = _cell(top, self.lead) == ""
        if first == 0:  # a header of numbers, as pandas writes
            labels = list(map(_name, _filled(top)))
            counted = len(top) > 1 and labels == list(map(str, range(len(labels))))
            return int(counted or (no_time and self.kinds[self.lead] == "date"))
        if len(self.kinds) == 1 and first > 1 and self.touches(first) and self.touches(first - 1):
            # Under a lone column's header, a spoilt first value must not pass as a second header.
            return first - bool(re.search(r"^#\S|(^|\s)[-+]?\d", str(self.rows[first - 1][0])))
        return first + (no_time and self.is_blank(first))  # dashes, in a row of units

    def header(self, first: int) -> int | None:
        k = first - 1
        if k > 0:  # a second header row may say what the columns are measured in
            row, above = self.rows[k], self.rows[k - 1]
            bracketed = all(re.fullmatch(r"[(\[].*[)\]]|%|", str(cell)) for cell in row)
            k -= len(_filled(above)) >= max(len(row), 2) and (bracketed or row[0] == "")
        if k < 0:
            return None
        if not self.is_narrow(k):
            return k
        # One cell is a title, unless it names the second of two columns or sits right on them.
        return k if self.width == 2 and (self.rows[k][0] == "" or self.touches(k + 1)) else None

    def last_data(self, first: int) -> int:
        last = len(self.rows) - 1
        while last > first and not self.is_data(last):
            last -= 1
        # Right below the data only prose or a total is a note; a mistyped value must not pass.
        while last + 1 < len(self.rows) and self.touches(last + 1):
            if _NOTE.match(str(_filled(self.rows[last + 1])[0])):
                break
            last += 1
        return last

    def skipped(self, group: list[int], place: str) -> list[str]:
        if not group:
            return []
        count, text = f"{len(group)} row{'s' * (len(group) > 1)}", _filled(self.rows[group[0]])[0]
        row = self.places[group[0]] + 1
        return [f"Skipped {count} {place} the table, from row {row}: {quoted(text)}."]


def find(rows: list[list[Any]], codes: frozenset[str]) -> Layout:
    if not any(rows):
        raise InputError("The file is empty.")
    found = _Rows(rows, codes)
    first = found.first_data()
    if first == len(found.rows):
        raise InputError("The file has a header, but no rows of numbers.")
    top, last = found.header(first), found.last_data(first)
    notices = found.skipped([k for k in range(first) if k != top], "above")
    notices += found.skipped(list(range(last + 1, len(found.rows))), "below")

    body = found.places[first : last + 1]
    empty = body[-1] - body[0] + 1 - len(body)
    if empty and len(found.kinds) == 1 and empty < len(body) - 1:
        body = list(range(body[0], body[-1] + 1))
        notices.append("An empty row in a lone column is a missing value. Delete it if it is not.")
    elif empty:
        notices.append(f"Skipped {empty} empty row{'s' * (empty > 1)} inside the table.")

    header = [] if top is None else found.rows[top]
    columns = max(len(header), *(len(rows[index]) for index in body))
    if header and columns > len(header):
        bad = next(index for index in body if len(rows[index]) > len(header))
        raise InputError(
            f"Row {bad + 1} has {len(rows[bad])} cells, but the header names {len(header)}. Name "
            "every column, put numbers that hold the separator in quotes, or give the --separator."
        )
    names = [_name(_cell(header, k)) for k in range(columns)]
    return Layout(names, found.kinds[:columns], body, notices)
