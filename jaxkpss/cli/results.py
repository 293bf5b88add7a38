"""What `monitor` and `detect` do alike with their results."""

from pathlib import Path
from typing import Any

import typer

from jaxkpss.cli import console
from jaxkpss.core.text import quoted

IN_FULL = 3  # series up to which each gets its own summary, not a row in a table
MOST = 20  # notices, and errors, that are told


def check_files(output: Path | None, plot: Path | None, inputs: tuple[Any, ...]) -> None:
    from jaxkpss import figures

    console.check_outputs(output, plot, inputs=inputs)
    if plot is not None:
        figures.format_of(plot)


def tell_troubles(results: Any, each_notice: bool) -> None:
    """Notices and errors. If no series could be used, the command ends here."""
    for notice in results.notices:
        console.tell(f"Note: {notice}")
    for result in [each for each in results.values() if each.notices and each_notice][:MOST]:
        console.tell(f"Note: column {quoted(result.name)}: {' '.join(result.notices)}")
    causes: dict[str, list[str]] = {}
    for result in results.values():
        if result.error:
            causes.setdefault(result.error, []).append(quoted(result.name))
    for cause, names in list(causes.items())[:MOST]:
        which = (
            f"column {names[0]}" if len(names) == 1 else f"{len(names):,} columns, from {names[0]}"
        )
        console.tell(f"Error: {which}: {cause}")
    if all(result.error for result in results.values()):
        raise typer.Exit(console.BAD_INPUT)


def without_notices(results: Any) -> Any:
    """For a summary on standard output, once they are on standard error."""
    return type(results)(list(results.values()))


def write(results: Any, output: Path | None, plot: Path | None) -> None:
    """Before anything is printed, so that a closed pipe loses no file."""
    for path, writer in ((output, results.to_csv), (plot, results.plot)):
        if path is not None:
            writer(path)
            console.tell(f"Wrote {path}.")
