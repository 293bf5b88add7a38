"""`jaxkpss monitor`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxkpss.cli import console
from jaxkpss.cli.options import (
    Alpha,
    ChartOptions,
    DesignFile,
    ExitCode,
    FileOptions,
    Json,
    NullOptions,
)
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

IN_FULL = 3  # series up to which each gets its own summary, not a row in a table


def command(
    file: Annotated[str, typer.Argument(help="CSV, TSV, xlsx or Parquet; - for standard input.")],
    reading: FileOptions,
    chart: ChartOptions,
    nulls: NullOptions,
    alpha: Alpha = None,
    design: DesignFile = None,
    json: Json = False,
    output: Annotated[Path | None, typer.Option(help="Write the results as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Write a plot: png, svg or pdf.")] = None,
    exit_code: ExitCode = False,
) -> None:
    """Run the chart on the series in a file. Without --horizon, it is the length of the data."""
    from jaxkpss import figures
    from jaxkpss.monitoring import monitor, store
    from jaxkpss.monitoring.panel import Panel

    console.check_outputs(output, plot, inputs=(file, design))
    if plot is not None:
        figures.format_of(plot)
    if nulls.bootstrap is not None and nulls.train is None:
        raise InputError("--bootstrap needs --train N, the observations that are in control.")
    table, scenarios = reading.read(file), nulls.scenarios()
    if design is not None:
        stored: Any = store.read(design, "design")
        chart.check_against(stored, design, alpha=alpha, nulls=scenarios, train=nulls.train)
        plan = monitor.Plan(lambda values: stored, False)
    else:
        null_for = (lambda *_: scenarios) if nulls.train is None else nulls.with_training
        design_for = monitor.calibrating(chart.build, alpha, null_for, len(table.columns))
        plan = monitor.Plan(design_for, chart.horizon is None)
    with console.progress_bar():
        panel = monitor.run(table, plan, log=reading.log, fill=reading.fill)

    for notice in panel.notices:
        console.tell(f"Note: {notice}")
    in_full, errors = len(panel) <= IN_FULL and not json, [r for r in panel.values() if r.error]
    for result in [] if in_full else [each for each in panel.values() if each.notices][:20]:
        console.tell(f"Note: column {quoted(result.name)}: {' '.join(result.notices)}")
    causes: dict[str | None, list[str]] = {}
    for result in errors:
        causes.setdefault(result.error, []).append(quoted(result.name))
    for cause, names in list(causes.items())[:20]:
        which = (
            f"column {names[0]}" if len(names) == 1 else f"{len(names):,} columns, from {names[0]}"
        )
        console.tell(f"Error: {which}: {cause}")
    if len(errors) == len(panel):
        raise typer.Exit(console.BAD_INPUT)
    if json:
        rows = {row["name"]: row for row in panel.table()}
        series = [rows[name] for name in panel]
        meaning = (
            next(each for each in panel.values() if not each.error).design.chart.words().meaning
        )
        console.show_json({"series": series, "meaning": meaning, "notices": panel.notices})
    elif in_full:
        console.show("\n\n".join(result.summary() for result in panel.values()))
    else:
        console.show(Panel(list(panel.values())).summary())  # its notices were told above
    for path, write in ((output, panel.to_csv), (plot, panel.plot)):
        if path is not None:
            write(path)
            console.tell(f"Wrote {path}.")
    if exit_code and any(result.signalled for result in panel.values()):
        raise typer.Exit(console.SIGNALLED)
