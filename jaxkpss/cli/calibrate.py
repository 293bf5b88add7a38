"""`jaxkpss calibrate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import (
    Alpha,
    Arl,
    ChartOptions,
    DesignOutput,
    FileOptions,
    Json,
    NullOptions,
    Paths,
    Seed,
)
from jaxkpss.core.checks import InputError


def facts(design: Any) -> dict[str, Any]:
    import numpy as np

    names = ("limit", "standard_error", "alpha", "arl", "paths", "law")
    return {
        **{name: np.asarray(getattr(design, name)).tolist() for name in names},
        "chart": design.chart.stored_parts(),
        "nulls": [null.describe() for null in design.nulls],
    }


def check_design_output(output: Path | None, *others: Any, inputs: Any = ()) -> None:
    """A design may replace a design, but not a stream's state, data, or a newer release's file."""
    from jaxkpss.storage import envelope, outputs

    if output is not None and output.is_file() and output.stat().st_size:
        envelope.read(output, "design")
    console.check_outputs((output, outputs.DESIGN), *others, inputs=inputs)


def deliver(design: Any, output: Path | None) -> None:
    from jaxkpss.live.store import save

    if output is not None:
        save(design, output)
        console.tell(f"Wrote {output}.")


def _training(path: str, reading: FileOptions) -> Any:
    from jaxkpss.analysis.series import cleaned

    table = reading.source(path).table
    if len(table.columns) > 1:
        raise InputError(f"{path} has {len(table.columns)} series. Choose one with --column.")
    result = cleaned(table.columns[0], table, reading.log, reading.fill)
    for notice in (*table.notices, *result.notices):
        console.tell(f"Note: {notice}")
    return result


def command(
    chart: ChartOptions,
    *,
    alpha: Alpha = None,
    carl: Annotated[float | None, Option(help="The mean time of a false alarm, given one.")] = None,
    median: Annotated[float | None, Option(help="Its median time, given one.")] = None,
    arl: Arl = None,
    paths: Paths = None,
    seed: Seed = 0,
    law: Annotated[str, Option(help="finite, limit, or auto to choose by bandwidth.")] = "auto",
    spending: Annotated[
        str | None, Option(help="uniform: a limit that spreads false alarms evenly over time.")
    ] = None,
    output: DesignOutput = None,
    json: Json = False,
    nulls: NullOptions,
    train_file: Annotated[
        str | None, Option(help="In-control data to fit the null to; the options below read it.")
    ] = None,
    reading: FileOptions,
) -> None:
    """Find a chart's control limit by simulation."""
    from jaxkpss.design.calibrate import calibrate

    built = chart.taking(reading.on).build()
    check_design_output(output, inputs=(train_file,))
    null: Any = nulls.scenarios()
    if train_file is not None:
        null = nulls.with_training(_training(train_file, reading), built)
    elif reading != FileOptions() or nulls != NullOptions(nulls.null):
        raise InputError("--train, --bootstrap and the options for reading need a --train-file.")
    with console.progress_bar("fewer --paths, or --chart evidence, which simulates nothing"):
        design = calibrate(
            built,
            alpha=alpha,
            carl=carl,
            median=median,
            arl=arl,
            null=null,
            paths=paths,
            seed=seed,
            law=law,
            spending=spending,
        )
    deliver(design, output)
    if json:
        console.show_json(facts(design))
    else:
        console.show(design.summary())
