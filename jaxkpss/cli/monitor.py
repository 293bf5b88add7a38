"""`jaxkpss monitor`."""

from typing import Annotated, Any

import typer

from jaxkpss.cli import console, results
from jaxkpss.cli.options import (
    Alpha,
    ChartOptions,
    DataFile,
    DesignFile,
    FileOptions,
    Json,
    NullOptions,
    Output,
    Paths,
    Plot,
)
from jaxkpss.core.checks import InputError


def command(
    file: DataFile,
    reading: FileOptions,
    chart: ChartOptions,
    nulls: NullOptions,
    alpha: Alpha = None,
    paths: Paths = None,
    design: DesignFile = None,
    json: Json = False,
    output: Output = None,
    plot: Plot = None,
    *,
    alerts: results.Alerts,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Add the null, the settings and the limit.")
    ] = False,
) -> None:
    """Run the chart on the series in a file. Without --horizon, it is the length of the data."""
    from jaxkpss.analysis import monitor
    from jaxkpss.live import store

    files = results.Files(output, plot)
    results.check_files(files, inputs=(file, design))
    if nulls.bootstrap is not None and nulls.train is None:
        raise InputError("--bootstrap needs --train N, the observations that are in control.")
    source, scenarios, chart = reading.source(file), nulls.scenarios(), chart.taking(reading.on)
    if design is not None:
        stored: Any = store.read(design, "design")
        chart.check_against(
            stored, design, alpha=alpha, nulls=scenarios, train=nulls.train, paths=paths
        )
        if alerts.alert_on == "adjusted" and stored.alpha is None:
            raise InputError(
                "A design without an end, or one that was changed after calibration, has no "
                "p-values for --alert-on adjusted."
            )
        plan = monitor.Plan(lambda _: stored.chart, stored)
    else:
        null_for: Any = scenarios and (lambda *_: scenarios)
        null_for = null_for if nulls.train is None else nulls.with_training
        plan = monitor.Plan(chart.build, None, alpha, null_for, paths, chart.horizon is None)
    with console.progress_bar(
        "--paths 5000 for a rougher limit, or `jaxkpss detect`, which simulates nothing"
    ):
        panel = monitor.run(source, plan)

    in_full = len(panel) <= results.IN_FULL and not json
    results.tell_troubles(panel, each_notice=not in_full, strict=alerts.strict)
    results.write(panel, files)
    used = next(each.design for each in panel.values() if not each.error)
    if json:
        rows = {row["name"]: row for row in panel.table()}
        series, meaning = [rows[name] for name in panel], used.chart.words().meaning
        console.show_json({"series": series, "meaning": meaning, "notices": panel.notices})
    elif in_full:
        console.show("\n\n".join(result.summary(verbose) for result in panel.values()))
    else:
        console.show(results.without_notices(panel).summary(verbose=verbose))
    alerts.end(panel, any(result.signalled for result in panel.values()), used.alpha)
