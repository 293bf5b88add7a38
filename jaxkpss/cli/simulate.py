"""`jaxkpss simulate`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import ChartOptions, Json, Seed

LEVELS = (0.01, 0.05, 0.1)


def command(
    chart: ChartOptions,
    paths: Annotated[int, Option(help="How many series to simulate.")],
    seed: Seed = 0,
    scenario: Annotated[
        str | None, Option(help='Such as "ARMA(ma=[-0.4])". A Gaussian random walk by default.')
    ] = None,
    dtype: Annotated[str | None, Option(help="float32 or float64; chosen by default.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Save progress here, and go on from it if it exists.")
    ] = None,
    json: Json = False,
) -> None:
    """Simulate the law of the chart's extreme score, on all cores and devices."""
    from jaxkpss.cli.spelling import scenarios
    from jaxkpss.report.designs import describe_unscored
    from jaxkpss.simulation.simulate import simulate

    built = chart.build()
    [model] = scenarios([scenario] if scenario else None, "--scenario") or built.default_nulls()[:1]
    console.check_outputs((checkpoint, None))
    with console.progress_bar("fewer --paths"):
        law = simulate(built, model, paths=paths, seed=seed, dtype=dtype, checkpoint=checkpoint)
    levels = LEVELS if built.signals == "low" else [1 - level for level in LEVELS]
    points, errors = (
        {str(level): read(level) if law.reaches(level) else math.nan for level in levels}
        for read in (law.quantile, law.standard_error)
    )
    if json:
        console.show_json(
            {
                "paths": law.paths,
                "quantiles": points,
                "standard_errors": errors,
                "unscored": law.unscored,
            }
        )
        return
    console.show(built.words().settings)
    drawn = (
        f"series of {model.describe_errors()}"
        if built.starts_reverting
        else f"random walks with {model.describe()}"
    )
    console.show(f"Its {built.side.extreme} over {law.paths:,} {drawn}:")
    for line in describe_unscored(law.unscored):
        console.show(line)
    for level, point in points.items():
        found = "needs more paths" if math.isnan(point) else f"{point:.5g} ± {errors[level]:.1e}"
        console.show(f"  {float(level):4.0%} point  {found}")
