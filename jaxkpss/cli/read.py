"""`jaxkpss read`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxkpss.cli import console
from jaxkpss.cli.options import DataFile, FileOptions, Json
from jaxkpss.storage.outputs import CLEAN_TABLE


def command(
    file: DataFile,
    reading: FileOptions,
    json: Json = False,
    output: Annotated[Path | None, typer.Option(help="Write the series as a clean CSV.")] = None,
) -> None:
    """Show the series that the other commands would take from a file, and what was guessed."""
    from jaxkpss.analysis.dataset import Dataset

    console.check_outputs((output, CLEAN_TABLE), inputs=(file,))
    data = Dataset(reading.source(file))
    rows = data.table()
    if output is not None and any(row["observations"] for row in rows):
        data.to_csv(output)
        console.tell(f"Wrote {output}.")
    if json:
        console.show_json({"series": rows, "notices": data.notices})
    else:
        console.show(data.summary())
    if all(row["error"] for row in rows):
        console.tell(f"Error: no series can be used. {rows[0]['error']}")
        raise typer.Exit(console.BAD_INPUT)
