"""Rows of results as CSV and as LaTeX."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from jaxkpss.core.text import printable, spreadsheet_safe
from jaxkpss.storage import files
from jaxkpss.storage.outputs import LATEX, RESULTS, Kind

# A row that begins with one of the first two would be read as part of the line break before it.
_MISREAD = {ord("["): "{[}", ord("*"): "{*}", ord("|"): r"\textbar{}"}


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


def escaped(name: Any) -> str:
    """As LaTeX. A letter for which that has no command is shown by its number."""
    from pylatexenc import latexencode

    misread = latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, _MISREAD)
    encoder = latexencode.UnicodeToLatexEncoder(
        conversion_rules=[misread, "defaults"],
        unknown_char_policy=lambda letter: f"(U+{ord(letter):04X})",
        unknown_char_warning=False,
    )
    return encoder.unicode_to_latex(printable(name))


def to_latex(cells: Sequence[Sequence[str]], path: files.Location | None) -> str:
    """A tabular, from a header and rows whose text is LaTeX already."""
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    text = "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
    if path is not None:
        LATEX.write(path, text.encode())
    return text
