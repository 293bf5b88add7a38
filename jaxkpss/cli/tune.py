"""`jaxkpss tune`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.calibrate import check_design_output, deliver, facts
from jaxkpss.cli.options import Alpha, ChartOptions, DesignOutput, Json, KpssOptions, Nulls, Seed
from jaxkpss.storage.outputs import PLOT


def command(
    chart: KpssOptions,
    scenario: Annotated[
        list[str],
        Option(
            help='The change to find, such as "Revert(at=25, rho=0.9)", "Stop(at=100)" or '
            '"Scenario(ARMA(ar=[0.3]), Stop(at=100))". Repeatable.'
        ),
    ],
    weight: Annotated[list[float] | None, Option(help="One for each --scenario.")] = None,
    alpha: Alpha = None,
    null: Nulls = None,
    objective: Annotated[str, Option(help="power or delay.")] = "power",
    shape: Annotated[bool, Option("--shape", help="Tune the kernel's shape too.")] = False,
    steps: Annotated[int, Option(help="The optimiser's steps.")] = 60,
    paths: Annotated[int, Option(help="Null paths for each step.")] = 4096,
    seed: Seed = 0,
    output: DesignOutput = None,
    plot: Annotated[Path | None, Option(help="Plot the optimiser's path.")] = None,
    json: Json = False,
) -> None:
    """Find the bandwidth that is best for the change that you care about."""
    from jaxkpss.cli.spelling import scenarios
    from jaxkpss.design.tune import tune
    from jaxkpss.report.plots import figures

    check_design_output(output, (plot, PLOT))
    if plot is not None:
        figures.format_of(plot)
    with console.progress_bar("fewer --paths"):
        result = tune(
            ChartOptions(**vars(chart)).build(),
            scenarios(scenario, "--scenario"),
            alpha=0.05 if alpha is None else alpha,
            null=scenarios(null, "--null"),
            seed=seed,
            weights=weight or None,
            objective=objective,
            parameters="shape" if shape else "bandwidth",
            steps=steps,
            paths=paths,
        )
    deliver(result.design, output)
    if plot is not None:
        result.plot(plot)
        console.tell(f"Wrote {plot}.")
    if json:
        scores = {"before": result.before._asdict(), "after": result.after._asdict()}
        console.show_json({**facts(result.design), **scores})
    else:
        console.show(result.summary())
