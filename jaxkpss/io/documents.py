"""JSON and JSON Lines as rows of cells."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.io.cells import Grid, collect
from jaxkpss.io.sources import check_size

Row = list[Any]

# A title or a name in brackets is no JSON.
STARTS = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|-?[\d.]+\s*,))')
# What cannot be the beginning of a line of JSON Lines.
_WHOLE = re.compile(rb'\s*(\[\s*[\[{]|[\[{][ \r]*\n|\{[^\n]*:\s*\[\s*[\[{]|\{"[^"]*":\s*[\[{])')


def is_whole(head: bytes) -> bool:
    """Whether a file that begins so is one document, which cannot be followed line by line."""
    return bool(_WHOLE.match(head.removeprefix(codecs.BOM_UTF8)))


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return "" if value is None or value != value else value


def flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested names are joined by points."""
    cells: dict[str, Any] = {}
    for name, value in record.items():
        nested = isinstance(value, dict)
        cells |= flat(value, f"{prefix}{name}.") if nested else {prefix + name: _cell(value)}
    return cells


def _of_records(records: list[dict[str, Any]]) -> list[Row]:
    cells = list(map(flat, records))
    names = list(dict.fromkeys(name for each in cells for name in each))
    check_size(len(cells), len(names))
    return [names, *([each.get(name, "") for name in names] for each in cells)]


def _tables(value: Any) -> Iterator[list[Row]]:
    """Every table in it, however deep."""
    members = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(members, list) or not members:
        return
    kinds = set(map(type, members))
    if isinstance(value, dict) and isinstance(value.get("columns"), list) and "data" in value:
        labels = value.get("index")  # as pandas writes with orient="split"
        rows = [value["columns"], *value["data"]]
        yield [[at, *row] for at, row in zip(["", *labels], rows, strict=True)] if labels else rows
    elif isinstance(value, list) and kinds == {dict}:
        yield _of_records(value)
    elif isinstance(value, list) and kinds == {list}:
        yield value
    elif isinstance(value, list) and kinds.isdisjoint({list, dict}):
        yield [[each] for each in value]
    elif kinds == {dict} and len(members) < len(members[0]):  # a column under each name
        times = dict.fromkeys(time for each in members for time in each)
        yield [["", *value], *([time, *(each.get(time) for each in members)] for time in times)]
    elif kinds == {dict}:  # a record under each time
        yield _of_records([{"": time, **each} for time, each in value.items()])
    elif isinstance(value, dict):
        longest = max((len(each) for each in members if isinstance(each, list)), default=0)
        columns = {n: c for n, c in value.items() if isinstance(c, list) and len(c) == longest}
        if longest and not any(isinstance(each[0], list | dict) for each in columns.values()):
            yield [list(columns), *map(list, zip(*columns.values(), strict=True))]
    if len(members) < 100:
        for each in members:
            yield from _tables(each)


def read(text: str) -> Grid:
    """The table with the most cells."""
    check_size(cells=text.count(","))
    try:
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            if not error.msg.startswith("Extra"):
                raise
            value = json.loads("[" + re.sub(r"(?<=[}\]])(?=\s*\n\s*[{\[])", ",", text) + "]")
        rows = max(
            _tables(value), key=lambda rows: (len(rows) > 3, sum(map(len, rows))), default=[]
        )
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON ({error}). Correct it.") from None
    if not rows:
        raise InputError("The JSON holds no list of records or rows. Save the table as one.")
    return collect(([_cell(each) for each in row] for row in rows), ",")
