"""Rows of results as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from jaxkpss.core.text import spreadsheet_safe
from jaxkpss.storage import files
from jaxkpss.storage.outputs import RESULTS, Kind


def to_csv(
    rows: Sequence[Mapping[str, Any]], path: files.Location | None, kind: Kind = RESULTS
) -> str:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(spreadsheet_safe, rows[0]))
    for row in rows:
        writer.writerow(
            cell if isinstance(cell, int | float | None) else spreadsheet_safe(cell)
            for cell in row.values()
        )
    content = text.getvalue()
    if path is not None:  # Excel needs the byte-order mark to read more than ASCII
        kind.write(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
    return content
