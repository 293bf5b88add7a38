"""What the lines of a feed say: bare values, a table with a header, or JSON Lines."""

import csv
import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.io import dates, numbers, samples, times
from jaxkpss.io.samples import Cells, Choices, Roles, Sample

MAX_HEADINGS = 10


class LayoutError(InputError):
    """No line of the feed could be understood, as opposed to one that is spoilt."""


def _cut(text: str, separator: str) -> list[str]:
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    try:
        [cells] = csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def _split(text: str, decimal: str | None, width: int) -> list[str]:
    """At the first separator that it holds, unless only another gives the header's `width`."""
    bare = "".join(text.split('"')[::2])
    marks = [mark for mark in "\t;|" + "," * (decimal != "," or '"' in text) if mark in bare]
    readings = [_cut(text, mark) for mark in marks or "\t"]
    return next((cells for cells in readings if len(cells) == width > 2), readings[0])


def _kind(cell: Any) -> str:
    if numbers.is_missing(cell) or numbers.is_number(cell):
        return "number"
    return "date" if dates.is_date(cell) else "text"


class Lines:
    """`header` and `kinds` are from an earlier run. The header stands until another comes."""

    def __init__(
        self,
        choices: Choices,
        regressors: int,
        header: Sequence[str],
        kinds: Mapping[str, str],
        lone: bool | None,
        tell: Callable[[str], None],
    ) -> None:
        self.header, self.lone = list(header), lone  # lone is None until a line of data settles it
        self.kinds = dict(kinds)
        self.headings = MAX_HEADINGS  # that may still come
        self._choices, self._regressors, self._tell = choices, regressors, tell
        self._cells, self._told = Cells(choices), lone is not None
        self._roles: dict[Hashable, Roles] = {}

    def _is_heading(self, cells: list[str], number: int) -> bool:
        named, by = {*times.NAMES, str(self._choices.time).lower()}, str(self._choices.by).lower()
        # Such a one may come at any time, and bring a new column.
        first = cells[0].lower()
        fits = len(self.header) <= 2 or first == self.header[0].lower()
        if first in named - {"none"} and len(cells) > 2 and fits:
            return "date" not in map(_kind, cells)
        # A lone word is a heading only at the very top; later it is a value gone wrong.
        if not self.headings or (len(cells) == 1 and number > 1):
            return False
        if by in map(str.lower, self.header) and by not in map(str.lower, cells):
            return False
        return all(not cell or _kind(cell) == "text" for cell in cells)

    def _named(self, names: Sequence[str], cells: Sequence[Any], counts: bool) -> Roles:
        if (key := tuple(names)) not in self._roles:
            # A column keeps its first kind, so that no spoilt cell changes how a later run reads.
            for name, cell in zip(names, cells, strict=False):
                kind = _kind(cell)
                late = self.lone is False and self._choices.by is None and kind == "text"
                self.kinds.setdefault(name, "number" if late else kind)
            kinds = [self.kinds.get(name, "number") for name in names]
            self._roles[key] = samples.named(names, kinds, self._choices, self._regressors, counts)
        return self._roles[key]

    def _of_table(self, cells: list[str]) -> Roles:
        choices, plain = self._choices, 2 + self._regressors
        asked = choices.by is not None or choices.time is not None or choices.columns or choices.on
        if asked and not self.header:
            raise LayoutError("Columns are chosen by name, but the feed has no header. Add one.")
        if asked or (len(self.header) > plain and (len(cells) > plain or self.lone is False)):
            try:
                return self._named(self.header, cells, counts=True)
            except InputError as error:
                raise LayoutError(str(error)) from None
        name = (
            self.header[-1 - self._regressors] if len(self.header) > self._regressors else "value"
        )
        return samples.positional(len(cells), self._regressors, name)

    def _of_json(self, text: str, number: int) -> list[Sample]:
        try:  # numbers stay text, so that a time loses no digit and a name reads as in a table
            record = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
        except (ValueError, RecursionError):
            raise InputError("it is not one whole JSON object. Correct it.") from None
        cells = [json.dumps(c) if isinstance(c, list | dict) else c for c in record.values()]
        try:
            roles = self._named(list(record), cells, counts=False)
        except InputError as error:
            raise (LayoutError if self.lone is None else InputError)(str(error)) from None
        chosen = self._choices.columns or self._choices.on or "value" in roles.series
        self._settle(roles, roles.lone and bool(chosen))
        return list(self._cells.samples(cells, roles, number))

    def _settle(self, roles: Roles, lone: bool) -> None:
        self.headings, self.lone = 0, lone if self.lone is None else self.lone
        if self.lone and not roles.lone:
            raise LayoutError(
                "The state follows one series, and this feed has several. Choose it with "
                "--column, or begin a new state."
            )

    def _of_text(self, text: str, number: int) -> list[Sample]:
        full = _split(text, self._choices.decimal, len(self.header))
        cells = list(full)
        while len(cells) > 2 + self._regressors and not cells[-1]:
            cells.pop()
        if not any(cells) or text.startswith("# "):
            return []
        if self._is_heading(cells, number):
            self.header, self.headings = cells, max(0, self.headings - 1)
            if not self._told and len(cells) <= 2:
                self._tell(f"Note: line {number} was taken as a heading: {text[:60]}")
            return []
        if cells == self.header and len(cells) > 1:  # as where files were joined
            return []
        roles = self._of_table(cells if self.lone else full[: max(len(cells), len(self.header))])
        self._settle(roles, roles.lone)
        if not len(cells) <= roles.width <= len(full):
            raise InputError(f"it has {len(full)} cells, and the header names {roles.width}.")
        return list(
            self._cells.samples(
                full, roles, number, either_mark=text.count(";") >= len(full) - 1 > 0
            )
        )

    def read(self, text: str, number: int) -> list[Sample]:
        try:
            return (self._of_json if text.lstrip().startswith("{") else self._of_text)(text, number)
        except LayoutError:
            raise
        except InputError as error:
            return [samples.stray(number, str(error))]
