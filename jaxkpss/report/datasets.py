"""What was read from a file, in words. Reading must not start JAX, so this stands apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxkpss.core.text import aligned, printable


def noted(summary: str, notices: Sequence[str]) -> str:
    return "\n".join([summary, *(f"Note: {notice}" for notice in notices)])


def dataset(table: Sequence[Mapping[str, Any]], rows: int) -> str:
    """What was read: a row for each of the first series, and their errors."""
    listed = table[:rows]
    cells = [[printable("" if c is None else c, 50) for c in row.values()][:6] for row in listed]
    lines = aligned([["series", "n", "from", "to", "first", "last"], *cells])
    if len(table) > rows:
        lines.append(f"… and {len(table) - rows:,} more.")
    lines += [f"{printable(row['name'], 50)}: {row['error']}" for row in listed if row["error"]]
    return "\n".join(lines)
