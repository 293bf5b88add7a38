"""Groups of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxkpss.core import checks
from jaxkpss.core.checks import InputError

DataFile = Annotated[
    str, Argument(help="CSV, JSON, xlsx or Parquet, also gzipped or zipped; - for standard input.")
]
Output = Annotated[Path | None, Option(help="Write the results as CSV.")]
Plot = Annotated[Path | None, Option(help="Write a plot: png, svg or pdf.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Paths = Annotated[
    int | None, Option(help="Paths to simulate for the limit; by default, enough for 1%.")
]
Seed = Annotated[int, Option(help="The seed of the simulation.")]
Alpha = Annotated[float | None, Option(help="The false-alarm probability; 0.05 by default.")]
Arl = Annotated[
    float | None, Option(help="Monitor without an end, with this mean time to a false alarm.")
]
Log = Annotated[bool, Option("--log", help="Take logarithms first.")]
ExitCode = Annotated[bool, Option("--exit-code", help="Exit with 3 on a signal.")]
Uneven = Annotated[bool, Option("--uneven", help="Count each row as one step, whatever the gaps.")]
DateOrder = Annotated[str | None, Option(help="dmy or mdy, for dates such as 01/02/2024.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: a point or a comma.")]
Separator = Annotated[str | None, Option(help="One character, tab or space.")]
Encoding = Annotated[str | None, Option(help="Such as cp1251. Unicode and cp1252 are found.")]
DesignFile = Annotated[
    Path | None, Option("--design", help="A design written by calibrate or tune.")
]
Strict = Annotated[bool, Option("--strict", help="Exit with 4 if a series cannot be monitored.")]
AlertOn = Annotated[
    str | None,
    Option(help="signal, or adjusted: exit with 3 only if an adjusted p is at most alpha."),
]
Time = Annotated[str | None, Option(help="The time column, or none. Found by default.")]
Missing = Annotated[
    list[str] | None, Option(metavar="CODE", help="A code for missing values, such as -999.")
]
On = Annotated[
    list[str] | None, Option(metavar="NAME", help="A column to regress on; up to five times.")
]
DesignOutput = Annotated[Path | None, Option(help="Write the design to this file.")]
Nulls = Annotated[
    list[str] | None,
    Option(
        "--null",
        metavar="STEPS",
        help='The steps of the null, such as "ARMA(ar=[0.3], ma=[-0.8])", "Normal()", '
        '"StudentT(5)" or "GARCH(alpha=0.1, beta=0.8)". Repeat it for the worst of several.',
    ),
]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class KpssOptions:
    """The settings of the paper's chart."""

    horizon: Annotated[int | None, Option(help="T, the time at which monitoring ends.")] = None
    bandwidth: Annotated[float | None, Option(help="From 2 to T; T/10 by default.")] = None
    degree: Annotated[int | None, Option(help="Of the trend, 0 to 5; 1 by default.")] = None
    kernel: Annotated[
        str | None,
        Option(help="gaussian (default), epanechnikov, triangular, biweight, laplace or flat."),
    ] = None
    start: Annotated[int | None, Option(help="The first time that may signal; T/10.")] = None
    sum_from: Annotated[int | None, Option(help="The first term of the sums; 1.")] = None
    residuals: Annotated[str | None, Option(help="updated (default) or fixed.")] = None
    period: Annotated[int | None, Option(help="Remove a seasonal cycle of this length.")] = None


@dataclass(frozen=True)
class ChartOptions(KpssOptions):
    """Those of any built-in chart."""

    chart: Annotated[
        str | None,
        Option(help="kpss, the paper's chart (default); window; evidence; or baseline."),
    ] = None
    baseline: Annotated[
        int | None,
        Option(help="Learn what is normal from so many first rows, and signal on leaving it."),
    ] = None
    tolerance: Annotated[
        float | None,
        Option(help="How far the level may move from the baseline; by default, as its swings say."),
    ] = None
    windows: Annotated[
        str | None, Option(help="The window chart's lengths, such as 150,250,400.")
    ] = None
    direction: Annotated[
        str | None, Option(help="Of the evidence chart: to-stationary (default), to-walk or both.")
    ] = None
    assume: Annotated[
        str | None, Option(help="With --direction both, the first state: walk or reverting.")
    ] = None
    steps: Annotated[str | None, Option(help="For the evidence chart: any (default), or mild.")] = (
        None
    )

    regressors: Annotated[
        int | None, Option(help="How many regressors the chart takes; by default, as --on.")
    ] = None

    def given(self) -> dict[str, Any]:
        from jaxkpss.charts.registry import BUILT_IN

        settings = {name: value for name, value in vars(self).items() if value is not None}
        if "chart" in settings:
            checks.choice("--chart", self.chart, BUILT_IN)
        if self.windows is not None:
            try:
                settings["windows"] = tuple(sorted({int(w) for w in self.windows.split(",")}))
            except ValueError:
                raise InputError("--windows takes whole numbers, such as 150,250,400.") from None
        return settings

    def taking(self, on: Sequence[str] | None) -> "ChartOptions":
        """For data with the regressors of --on."""
        if on:
            checks.regressors(len(on), len(on) if self.regressors is None else self.regressors)
        return dataclasses.replace(self, regressors=len(on)) if on else self

    def build(self, length: int | None = None) -> Any:
        """The chart; without --horizon, for a series of that `length`."""
        from jaxkpss.charts.registry import BUILT_IN, default

        settings = {"horizon": length, **self.given()}
        kind = settings.pop("chart", default(self.regressors or 0, self.baseline))
        if settings["horizon"] is None:
            raise InputError("Give --horizon, the number of observations to monitor in all.")
        maker = BUILT_IN[kind]
        if "baseline" in maker.stored_form.names:
            if self.baseline is None:
                raise InputError("Give --baseline N, the number of first rows to learn from.")
            if self.horizon is None:
                settings["horizon"] = max(settings["horizon"] - self.baseline, 1)
        if "regressors" not in maker.stored_form.names:
            checks.regressors(settings.pop("regressors", 0), 0)
        if foreign := settings.keys() - set(maker.stored_form.names):
            raise InputError(f"{', '.join(map(flag, sorted(foreign)))} is not for --chart {kind}.")
        return maker(**settings)

    def check_against(self, design: Any, source: Any, **others: Any) -> None:
        """Refuse options that contradict a stored design. `others` name its own attributes."""
        chart = design.chart
        stored = {**vars(chart), **chart.stored_parts()}
        stored |= {"chart": chart.kind, "regressors": chart.regressors}
        checks.regressors(self.regressors or chart.regressors, chart.regressors)
        clashes = [name for name, value in self.given().items() if stored.get(name) != value]
        clashes += [
            name.removesuffix("s")
            for name, value in others.items()
            if value is not None and getattr(design, name, None) != value
        ]
        if clashes:
            raise InputError(
                f"The design in {source} conflicts with {', '.join(map(flag, clashes))}. "
                "Leave that out, or make a new design."
            )


@dataclass(frozen=True)
class FileOptions:
    column: Annotated[
        list[str] | None, Option(help="A column to use; repeatable. By default, all numeric ones.")
    ] = None
    on: On = None
    time: Annotated[
        str | None,
        Option(help="The time column; several, as date+clock; or none. Found by default."),
    ] = None
    by: Annotated[
        str | None, Option(help="What tells a long table's series apart; a+b; or none. Found too.")
    ] = None
    layout: Annotated[
        str | None,
        Option(help="down: a column a series; across: a row a series; grid: years by months."),
    ] = None
    header: Annotated[int | None, Option(help="The header's row, from 1; 0 for none.")] = None
    block: Annotated[int | None, Option(help="Which of the file's tables, from 1.")] = None
    frequency: Annotated[
        str | None, Option(help="year, half, quarter, month, week or day; the finest by default.")
    ] = None
    epoch: Annotated[str | None, Option(help="Of times since 1970: s, ms, us, ns, or none.")] = None
    no_markers: Annotated[
        bool,
        Option("--no-markers", help="Refuse values such as 12.3 p, and *** for a missing one."),
    ] = False
    missing: Missing = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    separator: Separator = None
    decimal: Decimal = None
    date_order: DateOrder = None
    encoding: Encoding = None
    fill: Annotated[
        str | None, Option(help="For missing values inside: skip, or linear to show them too.")
    ] = None
    log: Log = False
    uneven: Uneven = False

    def source(self, path: str) -> Any:
        from jaxkpss.analysis.dataset import Source
        from jaxkpss.io import matching, reader
        from jaxkpss.io.options import Options

        names = ("time", "sheet", "separator", "decimal", "date_order", "encoding")
        more = ("by", "layout", "header", "block", "frequency", "epoch")
        settings = {name: getattr(self, name) for name in names + more}
        settings["markers"] = not self.no_markers
        wanted = [*self.column, *(self.on or ())] if self.column else ()
        table = reader.read(path, Options(wanted, missing=self.missing or (), **settings))
        table = matching.on_columns(table, self.on, self.column or ()) if self.on else table
        return Source(table.in_time_order(self.uneven, self.fill), self.fill, self.uneven, self.log)


@dataclass(frozen=True)
class NullOptions:
    null: Nulls = None
    train: Annotated[
        int | None,
        Option(help="Fit the null to the first N observations, which you know to be a walk."),
    ] = None
    bootstrap: Annotated[
        str | None, Option(help="sieve (default) for correlated steps, wild for changing variance.")
    ] = None

    def scenarios(self) -> tuple[Any, ...] | None:
        from jaxkpss.cli.spelling import scenarios

        return scenarios(self.null, "--null")

    def with_training(self, series: Any, chart: Any) -> list[Any]:
        from jaxkpss.analysis.for_charts import taken_by
        from jaxkpss.processes.bootstrap import bootstrap
        from jaxkpss.tsa.differences import standardised

        values = taken_by(chart, series)
        count = len(values) if self.train is None else self.train
        training = values[: checks.whole("--train", count, 1, len(values), " (the observations)")]
        settings = {"degree": chart.degree or 0, "period": chart.period}
        if chart.regressors:  # the null is about what they leave
            training, settings["period"] = standardised(training, **settings).cumsum(), None
        fitted = bootstrap(training, method=self.bootstrap or "sieve", **settings)
        return [*(self.scenarios() or ()), fitted]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer each dataclass parameter of a command as its separate options."""
    own = inspect.signature(command).parameters
    parameters: list[inspect.Parameter] = []
    groups = {}
    for parameter in own.values():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(
            parameter.annotation
        ):
            fields = inspect.signature(parameter.annotation).parameters
            groups[parameter.name] = parameter.annotation, list(fields)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        made = {
            name: group(**{each: values.pop(each) for each in names})
            for name, (group, names) in groups.items()
        }
        command(**values, **made)

    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return flat
