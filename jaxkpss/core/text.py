"""Names from a user's file are shown as text, and never act as commands."""

import unicodedata
from collections.abc import Sequence
from typing import Any

_DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(name: Any, width: int | None = None) -> str:
    """One line, with a space for each character that could steer a terminal."""
    text = "".join(
        " " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _DIRECTION_MARKS else c
        for c in str(name)
    )
    return text if width is None or len(text) <= width else text[: width - 1] + "…"


def quoted(cell: Any) -> str:
    return f"'{printable(cell, 40)}'"


def spreadsheet_safe(name: Any) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    from rich.cells import cell_len, set_cell_size  # an East Asian letter takes two columns

    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in cells]
