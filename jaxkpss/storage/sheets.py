"""Rows of results as CSV and as LaTeX."""

import csv
import io
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from jaxkpss.core.text import printable, spreadsheet_safe
from jaxkpss.storage import files

_SPECIAL = {letter: f"\\{letter}" for letter in "&%$#_{}"}
_SPECIAL |= {letter: f"${letter}$" for letter in "<>|"}
_SPECIAL |= {"\\": r"$\backslash$", "~": r"$\sim$", "^": r"\^{}", "−": "$-$", "±": r"$\pm$"}
_SPECIAL |= {"[": "{[}", "*": "{*}"}  # which would be read as part of the line break before them


def to_csv(rows: Sequence[Mapping[str, Any]], path: files.Location | None) -> str:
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
        files.replace(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
    return content


def _letter(letter: str) -> str:
    name = unicodedata.name(letter, "").removeprefix("GREEK SMALL LETTER ")
    if "α" <= letter <= "ω" and name not in ("OMICRON", "FINAL SIGMA"):
        return f"$\\{name.lower().replace('lamda', 'lambda')}$"
    return _SPECIAL.get(letter, letter)


def escaped(name: Any) -> str:
    return "".join(map(_letter, printable(name)))


def to_latex(cells: Sequence[Sequence[str]], path: files.Location | None) -> str:
    """A tabular that needs no package, from a header and rows whose text is LaTeX already."""
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    text = "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
    if path is not None:
        files.replace(path, text.encode())
    return text
