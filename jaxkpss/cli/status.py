"""`jaxkpss status`."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import Json
from jaxkpss.core.text import printable

ORDER = ("error", "stale", "frozen", "signalled", "warming", "ok")


def _cell(value: Any) -> str:
    return "" if value is None else printable(value)


def _numbers(value: float | Sequence[float] | None) -> str:
    values = value if isinstance(value, Sequence) else [value]
    return ", ".join(f"{each:.5g}" for each in values if each is not None)


def command(
    state: Annotated[Path, Option(help="The state that watch keeps.")], json: Json = False
) -> None:
    """Show where each watched series stands. It changes nothing, and may run beside watch."""
    from jaxkpss.core.text import aligned
    from jaxkpss.live import store

    rows = store.watched(state).status()
    if json:
        console.show_json({"series": rows})
        return
    counts = collections.Counter(row["status"] for row in rows)
    parts = ", ".join(f"{counts[each]:,} {each}" for each in ORDER if counts[each])
    learnt = [name for name in ("level", "band", "slopes") if any(row[name] for row in rows)]
    cells = [["series", "status", "observations", "last time", "signal at", *learnt, ""]]
    for row in sorted(rows, key=lambda row: ORDER.index(row["status"])):
        names = ("name", "status", "observations", "last_time", "signal")
        cells.append(
            [
                *(_cell(row[name]) for name in names),
                *(_numbers(row[name]) for name in learnt),
                _cell(row["error"]),
            ]
        )
    console.show("\n".join([f"{len(rows):,} series: {parts or 'none yet'}.", "", *aligned(cells)]))
