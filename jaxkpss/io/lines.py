"""What the lines of a feed say: bare values, a table with a header, or JSON Lines."""

import contextlib
import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.io import cells as cutting, dates, documents, numbers, reader, samples, times
from jaxkpss.io.layouts import clocks, long, plain
from jaxkpss.io.options import Options
from jaxkpss.io.samples import Cells, Choices, Roles, Sample

MAX_HEADINGS = 10
FEWEST_ROWS = 5  # from which a feed's beginning is read as a file would be


class LayoutError(InputError):
    """No line of the feed could be understood, as opposed to one that is spoilt."""


def _kind(cell: Any) -> str:
    if numbers.is_missing(cell) or numbers.is_number(cell):
        return "number"
    return "date" if dates.is_date(cell) else "text"


def _kinds_in_a_file(grid: cutting.Grid, choices: Choices) -> tuple[plain.Layout, list[str]]:
    """The layout of these rows, and the kinds of `samples.named` for its columns."""
    options = Options(
        missing=choices.missing, decimal=choices.decimal, date_order=choices.date_order
    )
    found = plain.find(
        grid.rows, numbers.missing_codes(choices.missing), spaced=grid.separator == " "
    )
    sheet = reader.sheet_of(found, options, grid)
    clock, kinds = clocks.find(sheet, options, ()), list(found.kinds)
    if not long.keys(sheet, clock, None, ()):
        kinds = ["remark" if each == "text" else each for each in kinds]
    if len(clock.columns) == 1:
        kinds[clock.columns[0]] = "time"
    elif (
        kinds[0] == "number" and not clock.columns and (np.diff(sheet.values(0)) <= 0).mean() > 0.2
    ):
        kinds[0] = "series"
    return found, kinds


class Lines:
    """It goes on from what an earlier run has `learnt`. A header stands until another comes."""

    def __init__(
        self,
        choices: Choices,
        regressors: int,
        learnt: Mapping[str, Any],
        lone: bool | None,
        tell: Callable[[str], None],
    ) -> None:
        self.header, self.lone = list(learnt["header"]), lone  # None until a line settles it
        self.kinds, self._doubts = dict(learnt["kinds"]), dict(learnt.get("doubts", ()))
        self.decimal = choices.decimal or learnt.get("decimal")
        self._choices, self._regressors, self._tell = choices, regressors, tell
        self._cells, self._told = Cells(choices), lone is not None
        self._roles: dict[Hashable, Roles] = {}
        self._separator = ","
        self.begin(may_have_header=True)

    def begin(self, may_have_header: bool) -> None:
        """For the lines of another file."""
        self.headings, self._first_row = MAX_HEADINGS * may_have_header, 0

    def learnt(self) -> dict[str, Any]:
        pairs = {"kinds": list(self.kinds.items()), "doubts": list(self._doubts.items())}
        return {"header": self.header, "decimal": self.decimal, **pairs}

    @property
    def names(self) -> Sequence[str]:
        """Of the feed's columns."""
        return self.header or list(self.kinds)

    def survey(self, lines: Sequence[str], first: int) -> None:
        """Looks at the lines that are to be read, from this number on, by the rules of files."""
        texts = ["" if documents.STARTS.match(each) else each for each in lines[: cutting.SAMPLE]]
        choices = self._choices
        try:
            self._separator = cutting.separator_of(
                texts, choices.separator, choices.decimal, len(self.header)
            )
        except cutting.UnclearError:
            self._separator = ","
        with contextlib.suppress(InputError):  # each line then speaks for itself
            grid = cutting.collect(cutting.split(texts, self._separator), self._separator)
            self.decimal = self.decimal or numbers.evidence([c for row in grid.rows for c in row])
            if self.lone is None and first == 1 and sum(map(bool, grid.rows)) > FEWEST_ROWS:
                found, kinds = _kinds_in_a_file(grid, choices)
                if any(found.names) and len(found.body) >= FEWEST_ROWS:
                    self.header, self._first_row = found.names, found.numbers[0]
                    self.kinds = dict(zip(found.names, kinds, strict=True))
                    for name, kind in self.kinds.items():
                        self._doubt(name, FEWEST_ROWS * (kind in ("text", "remark")))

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

    def _weigh(self, names: Sequence[str], cells: Sequence[Any]) -> dict[str, str]:
        """A column that began with words or a blank becomes what most of its cells are."""
        changes = {}
        for name, cell in zip(names, cells, strict=False):
            if name in self._doubts and not numbers.is_missing(cell):
                self._doubts[name] += 1 if (kind := _kind(cell)) == "text" else -1
                if not self._doubts[name]:
                    del self._doubts[name]
                    changes[name] = kind
        return changes

    def _roles_of(self, names: Sequence[str], cells: Sequence[Any], counts: bool) -> Roles:
        if (key := tuple(names)) not in self._roles:
            # A column of values stays one, so that no spoilt cell changes how a later run reads.
            for name, cell in zip(names, cells, strict=False):
                if name not in self.kinds:
                    kind = _kind(cell)
                    late = self.lone is False and self._choices.by is None and kind == "text"
                    self.kinds[name] = "number" if late else kind
                    self._doubt(name, 1 if kind == "text" or numbers.is_missing(cell) else 0)
            kinds = [self.kinds.get(name, "number") for name in names]
            self._roles[key] = samples.named(names, kinds, self._choices, self._regressors, counts)
        return self._roles[key]

    def _named(self, names: Sequence[str], cells: Sequence[Any], counts: bool) -> Roles:
        changes = self._weigh(names, cells) if self._doubts else {}
        roles = self._roles_of(names, cells, counts)
        if not changes:
            return roles
        if roles.by is not None and roles.bare is not None:  # so that its series keep their names
            changes = {names[roles.bare]: "first"} | changes
        self.kinds, self._roles = self.kinds | changes, {}
        return self._roles_of(names, cells, counts)

    def _doubt(self, name: str, cells: int) -> None:
        if cells and name.casefold() != str(self._choices.by).casefold():
            self._doubts[name] = cells

    def _of_table(self, cells: list[str]) -> Roles:
        choices, narrow = self._choices, 2 + self._regressors
        asked = choices.by is not None or choices.time is not None or choices.columns or choices.on
        if asked and not self.header:
            raise LayoutError("Columns are chosen by name, but the feed has no header. Add one.")
        is_wide = len(self.header) > narrow and (len(cells) > narrow or self.lone is False)
        if asked or is_wide or {*map(self.kinds.get, self.header)} & {*samples.LEARNT}:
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
            raise InputError("it is not whole JSON. Correct it.") from None
        if isinstance(record, list):
            return self._of_cells(["" if each is None else str(each) for each in record], number)
        record = documents.flat(record)
        cells = list(record.values())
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
        if number < self._first_row or text.startswith("# ") or text.lower().startswith("sep="):
            return []
        [row] = cutting.split([text], self._separator)
        return self._of_cells([cell.strip() for cell in row], number)

    def _of_cells(self, full: list[str], number: int) -> list[Sample]:
        cells = list(full)
        while len(cells) > 2 + self._regressors and not cells[-1]:
            cells.pop()
        if not any(cells):
            return []
        if self._is_heading(cells, number):
            self.header, self.headings = cells, max(0, self.headings - 1)
            if not self._told and len(cells) <= 2:
                self._tell(f"Note: line {number} was taken as a heading: {', '.join(cells)[:60]}")
            return []
        if cells == self.header and len(cells) > 1:  # as where files were joined
            return []
        roles = self._of_table(cells if self.lone else full[: max(len(cells), len(self.header))])
        self._settle(roles, roles.lone)
        if not len(cells) <= roles.width <= len(full):
            raise InputError(f"it has {len(full)} cells, and the header names {roles.width}.")
        # Where no cell has shown the decimal mark, only semicolons leave it open.
        either = numbers.MARKS if self._separator == ";" and len(full) > 1 else (".",)
        marks = (self.decimal,) if self.decimal else either
        return list(self._cells.samples(full, roles, number, marks))

    def read(self, text: str, number: int) -> list[Sample]:
        try:
            is_json = text.lstrip().startswith("{") or documents.STARTS.match(text)
            return (self._of_json if is_json else self._of_text)(text, number)
        except LayoutError:
            raise
        except InputError as error:
            return [samples.stray(number, str(error))]
