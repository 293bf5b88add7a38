"""`jaxkpss detect`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxkpss.cli import console, results
from jaxkpss.cli.options import Alpha, DataFile, FileOptions, Json, Output, Plot


def _tests(tests: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    names = "statistic", "p_value", "degree", "lags", "observations", "episodes"
    return {
        key: {name: getattr(test, name) for name in names if hasattr(test, name)}
        for key, test in tests.items()
    }


def command(
    file: DataFile,
    reading: FileOptions,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="Regress each column on each later one.")
    ] = False,
    steps: Annotated[
        str, typer.Option(help="any, or mild if you know that the steps do not largely cancel.")
    ] = "any",
    assume: Annotated[
        str, typer.Option(help="walk or reverting: the state that the p-value is of.")
    ] = "walk",
    horizon: Annotated[
        int | None,
        typer.Option(help="For reruns as data arrive: the stretch that alpha holds for."),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(help="Of the trend, 0 to 2; a level or a line, as the data say.")
    ] = None,
    period: Annotated[
        float | None, typer.Option(help="Remove a season of this length. Clear ones are found.")
    ] = None,
    alpha: Alpha = None,
    json: Json = False,
    output: Output = None,
    plot: Plot = None,
    report: Annotated[Path | None, typer.Option(help="Write a report as one HTML file.")] = None,
    rows: Annotated[
        Path | None, typer.Option(help="Write each time's state, gap and z-score as CSV.")
    ] = None,
    *,
    alerts: results.Alerts,
) -> None:
    """Say when the series in a file reverted, wandered or shifted, with nothing to choose."""
    from jaxkpss.analysis import detect
    from jaxkpss.report import details
    from jaxkpss.report.views import Settings
    from jaxkpss.segment.episode import SHIFTS

    files = results.Files(output, plot, report, rows)
    results.check_files(files, inputs=(file,))
    settings = Settings(horizon, 0.05 if alpha is None else alpha, degree, period, steps, assume)
    source = reading.source(file)
    with console.progress_bar():
        survey = detect.run(source, settings, pairs)
    results.tell_troubles(survey, each_notice=True, strict=alerts.strict)
    results.write(survey, files)
    is_single = len(survey) == 1
    if json:
        series = [
            {
                **survey.facts(each),
                **{name: getattr(each, name) for name in ("periods", "signals", "slowest_found")},
                "episodes": list(map(dataclasses.asdict, each.episodes)),
            }
            | ({"tests": _tests(each.tests)} if is_single else {})
            for each in survey.values()
        ]
        console.show_json({"series": series, "notices": survey.notices})
    elif len(survey) <= results.IN_FULL:
        bare = (dataclasses.replace(each, notices=()) for each in survey.values())
        console.show("\n\n".join(each.summary() + details.text(each, is_single) for each in bare))
    else:
        console.show(results.without_notices(survey).summary())
    # To one who assumes that a series is stationary, a shift is a break too.
    shifts = any(e.change in SHIFTS for each in survey.values() for e in each.episodes)
    rejects = any(each.rejects for each in survey.values())
    alerts.end(survey, rejects or (assume == "reverting" and shifts), settings.alpha)
