"""`jaxkpss status`."""

import collections
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import Json
from jaxkpss.core.text import printable

ORDER = ("error", "stale", "frozen", "signalled", "warming", "ok")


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
    cells = [["series", "status", "observations", "last time", "signal at", ""]]
    for row in sorted(rows, key=lambda row: ORDER.index(row["status"])):
        names = ("name", "status", "observations", "last_time", "signal", "error")
        cells.append(["" if row[name] is None else printable(row[name]) for name in names])
    console.show("\n".join([f"{len(rows):,} series: {parts or 'none yet'}.", "", *aligned(cells)]))
