"""`jaxkpss compare` and `jaxkpss critical-values`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxkpss.cli import console
from jaxkpss.cli.options import Json, Nulls, Plot, Seed
from jaxkpss.core.checks import InputError
from jaxkpss.storage.outputs import LATEX, PLOT, RESULTS

_CHART = 'Such as "Chart(500, bandwidth=25)" or "EvidenceChart(500)". Repeatable.'


@dataclass(frozen=True)
class TableOptions:
    checkpoint: Annotated[
        Path | None, Option(help="Save progress here, and go on from it if it exists.")
    ] = None
    output: Annotated[Path | None, Option(help="Write the table: LaTeX for .tex, else CSV.")] = None
    plot: Plot = None
    json: Json = False

    @property
    def latex(self) -> bool:
        return self.output is not None and self.output.suffix.lower() == ".tex"

    def check(self, *inputs: Path) -> None:
        from jaxkpss.report.plots import figures

        table = self.output, LATEX if self.latex else RESULTS
        console.check_outputs((self.checkpoint, None), table, (self.plot, PLOT), inputs=inputs)
        if self.plot is not None:
            figures.format_of(self.plot)

    def deliver(self, result: Any) -> None:
        writers = (result.to_latex if self.latex else result.to_csv, result.plot)
        for path, write in zip((self.output, self.plot), writers, strict=True):
            if path is not None:
                write(path)
                console.tell(f"Wrote {path}.")
        if self.json:
            console.show_json({"table": result.table()})
        else:
            console.show(f"{result!r}\n\nStandard errors are in brackets.")


def compare(
    *,
    chart: Annotated[list[str] | None, Option(help=f"{_CHART} Calibrated at 5%.")] = None,
    design: Annotated[list[Path] | None, Option(help="A stored design. Repeatable.")] = None,
    scenario: Annotated[
        list[str], Option(help='Such as "Normal()" for a walk, or "Stop(at=100)". Repeatable.')
    ],
    paths: Annotated[int, Option(help="How many series in each scenario.")],
    seed: Seed = 0,
    out: TableOptions,
) -> None:
    """Compare charts and designs on the same simulated series."""
    from jaxkpss.cli.spelling import charts, scenarios
    from jaxkpss.design.compare import compare
    from jaxkpss.live.store import read

    designs = charts(chart) | {str(path): read(path, "design") for path in design or ()}
    if not designs:
        raise InputError("Give what to compare, with --chart or --design.")
    models = dict(zip(scenario, scenarios(scenario, "--scenario") or (), strict=True))
    out.check(*(design or ()))
    with console.progress_bar("fewer --paths"):
        result = compare(designs, models, paths=paths, seed=seed, checkpoint=out.checkpoint)
    out.deliver(result)


def critical_values(
    *,
    chart: Annotated[list[str], Option(help=_CHART)],
    alpha: Annotated[
        list[float] | None, Option(help="A level; repeatable. By default 0.01, 0.05 and 0.1.")
    ] = None,
    paths: Annotated[int, Option(help="How many series for each chart.")],
    seed: Seed = 0,
    null: Nulls = None,
    out: TableOptions,
) -> None:
    """Tabulate the limits of charts at several levels."""
    from jaxkpss.cli.spelling import charts, scenarios
    from jaxkpss.design.critical import critical_values

    given, levels, nulls = charts(chart), alpha or (0.01, 0.05, 0.1), scenarios(null, "--null")
    out.check()
    with console.progress_bar("fewer --paths"):
        result = critical_values(
            given, levels, paths=paths, seed=seed, null=nulls, checkpoint=out.checkpoint
        )
    out.deliver(result)
