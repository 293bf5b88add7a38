"""What `monitor` and `detect` do alike with their results."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import typer

from jaxkpss.cli import console
from jaxkpss.cli.options import AlertOn, ExitCode, Strict
from jaxkpss.core import checks
from jaxkpss.core.text import quoted
from jaxkpss.storage.outputs import PLOT, REPORT, RESULTS

IN_FULL = 3  # series up to which each gets its own summary, not a row in a table
MOST = 20  # notices, and errors, that are told


class Files(NamedTuple):
    """Where to write, under the names of the results' methods."""

    to_csv: Path | None
    plot: Path | None
    report: Path | None = None
    rows_to_csv: Path | None = None


@dataclass(frozen=True)
class Alerts:
    """What the exit code is to say."""

    exit_code: ExitCode = False
    alert_on: AlertOn = None
    strict: Strict = False

    def __post_init__(self) -> None:
        if self.alert_on is not None:
            checks.choice("--alert-on", self.alert_on, ("signal", "adjusted"))

    def end(self, results: Any, signalled: bool, alpha: float | None) -> None:
        if self.strict and any(result.error for result in results.values()):
            raise typer.Exit(console.UNMONITORED)
        if self.alert_on == "adjusted":
            signalled = any(p <= alpha for p in results.adjusted.values())
        if signalled and (self.exit_code or self.alert_on):
            raise typer.Exit(console.SIGNALLED)


def check_files(files: Files, inputs: tuple[Any, ...]) -> None:
    from jaxkpss.report import page
    from jaxkpss.report.plots import figures

    if files.plot is not None:
        figures.format_of(files.plot)
    if files.report is not None:
        page.check_name(files.report)
    console.check_outputs(*zip(files, (RESULTS, PLOT, REPORT, RESULTS), strict=True), inputs=inputs)


def tell_troubles(results: Any, each_notice: bool, strict: bool) -> None:
    """Notices and errors. If no series could be used, the command ends here."""
    from jaxkpss.report.views import by_cause

    for notice in results.notices:
        console.tell(f"Note: {notice}")
    for result in [each for each in results.values() if each.notices and each_notice][:MOST]:
        console.tell(f"Note: column {quoted(result.name)}: {' '.join(result.notices)}")
    for cause, failed in list(by_cause(results.values()).items())[:MOST]:
        names = [quoted(each.name) for each in failed]
        which = (
            f"column {names[0]}" if len(names) == 1 else f"{len(names):,} columns, from {names[0]}"
        )
        console.tell(f"Error: {which}: {cause}")
    if all(result.error for result in results.values()):
        raise typer.Exit(console.UNMONITORED if strict else console.BAD_INPUT)


def without_notices(results: Any) -> Any:
    """For a summary on standard output, once they are on standard error."""
    return type(results)(list(results.values()))


def write(results: Any, files: Files) -> None:
    """Before anything is printed, so that a closed pipe loses no file."""
    paths = {name: path for name, path in files._asdict().items() if path is not None}
    with warnings.catch_warnings(record=True) as caught:
        for name, path in paths.items():
            getattr(results, name)(path)
    for text in dict.fromkeys(str(each.message) for each in caught):
        console.tell(f"Note: {text}")
    for path in paths.values():
        console.tell(f"Wrote {path}.")
