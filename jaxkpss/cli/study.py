"""`jaxkpss study`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import Json, Seed
from jaxkpss.storage.outputs import PLOT, RESULTS


def command(
    paths: Annotated[int, Option(help="Paths for each cell of the table.")] = 40_000,
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        Option(help="The folder for the table and figures; jaxkpss-study, unless with --json."),
    ] = None,
    json: Json = False,
    horizon: Annotated[
        int, Option(help="T. The bandwidths and the times of change scale with it.")
    ] = 500,
    start: Annotated[int | None, Option(help="The first time that may signal; T/10.")] = None,
    degree: Annotated[int, Option(help="Of the trend, 0 to 5.")] = 1,
    kernel: Annotated[
        str, Option(help="gaussian, epanechnikov, triangular, biweight, laplace or flat.")
    ] = "gaussian",
) -> None:
    """Run the paper's simulation study: Table 1 and Figures 1 and 2."""
    from jaxkpss.paper.study import study

    folder = output or (None if json else Path("jaxkpss-study"))
    kinds = {"table1.csv": RESULTS, "figures.csv": RESULTS, "figures.png": PLOT}
    console.check_outputs(*((folder and folder / name, kind) for name, kind in kinds.items()))
    with console.progress_bar("fewer --paths"):
        result = study(
            paths=paths, seed=seed, horizon=horizon, start=start, degree=degree, kernel=kernel
        )
    if folder is not None:
        result.write(folder)
        console.tell(f"Wrote table1.csv, figures.csv and figures.png to {folder}.")
    if json:
        console.show_json(vars(result) | {"chart": result.chart.stored_parts()})
    else:
        console.show(result.summary())
