"""`monitor`: from data to results."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis import runner
from jaxkpss.analysis.dataset import Source
from jaxkpss.analysis.for_charts import (
    chart_of_length,
    check_regressors,
    clock_of,
    taken_by,
    why_no_score,
    without_seasons,
)
from jaxkpss.analysis.outcome import only
from jaxkpss.analysis.result import Panel, Result, Run
from jaxkpss.analysis.runner import Job
from jaxkpss.analysis.series import Series
from jaxkpss.charts import registry
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design import fitted, traits
from jaxkpss.design.calibrate import calibrate, default_paths
from jaxkpss.design.common import ready_for
from jaxkpss.design.design import Design, checked_design, p_value
from jaxkpss.engine import panels
from jaxkpss.engine.ranks import charted
from jaxkpss.engine.stop import Rule
from jaxkpss.processes import sieves
from jaxkpss.processes.bootstrap import MIN_TRAINING, of_series
from jaxkpss.report import cautions

RESOLUTION = 10  # simulated paths below the smallest Benjamini-Hochberg threshold, α / series
FEW = 0.05  # filled values for each observed one, which cost too little power to mind


class Plan(NamedTuple):
    """How a series gets its design. Without one, and without a null, the series has its say."""

    chart_for: Callable[[int], AbstractChart]  # from the series' length
    design: Design | None = None
    alpha: float | None = None
    null_for: Callable[[Series, AbstractChart], Any] | None = None
    paths: int | None = None
    own_horizon: bool = False
    seed: Any = 0  # of a chart's own random numbers

    @property
    def level(self) -> float:
        return checks.real("alpha", 0.05 if self.alpha is None else self.alpha, 0, 1)

    @property
    def follows_data(self) -> bool:
        return self.design is None and self.null_for is None


class _Designer:
    """Calibrates each distinct chart and null once, with paths enough for the panel."""

    def __init__(self, plan: Plan, panel: int) -> None:
        self._plan, self._paths = plan, plan.paths
        self._chart_for = functools.cache(plan.chart_for)
        needed = math.ceil(RESOLUTION * panel / plan.level)
        if plan.paths is None and needed > default_paths(plan.level):
            self._paths = needed
        self._known: dict[Any, tuple[Any, Design]] = {}

    def _chart(self, series: Series) -> AbstractChart:
        # A horizon that is never reached costs power, but a few gaps do not merit a calibration.
        count, design = series.count, self._plan.design
        chart = chart_of_length(
            self._chart_for, count if series.filled > FEW * count else len(series.shown)
        )
        checks.regressors(len(series.regressors), chart.regressors)
        if design is None or count > design.last_time:
            chart.check_length(count)
        if count < chart.start:
            raise InputError(
                f"There are {count:,} observations, but this chart needs {chart.start:,} "
                "before it may signal. Use more data, or a chart that starts earlier."
            )
        check_regressors(series, chart.degree or 0)
        return chart

    def _design(self, series: Series, chart: AbstractChart) -> Design | None:
        plan = self._plan
        if plan.design is not None:
            return plan.design
        is_long_enough = series.count >= MIN_TRAINING + 2 * (chart.period or 0)
        if plan.follows_data and chart.fits_its_null and is_long_enough:
            return None
        null = plan.null_for and plan.null_for(series, chart)
        key = (chart.horizon, id(null))  # the null is kept below, so its id stays its own
        if key not in self._known:
            self._known[key] = (
                null,
                calibrate(chart, alpha=plan.level, null=null, paths=self._paths),
            )
        return self._known[key][1]

    def job(self, series: Series) -> Job:
        """A chart that switches needs its limit as it runs, so that is part of its group."""
        chart, adjusted, seasons = self._chart(series), series, list[Any]()
        if self._plan.follows_data and chart.blind_to is not None and chart.period is None:
            adjusted, seasons = without_seasons(series)
        design = self._design(series, chart)
        limit = design.limit if design and chart.switches else None
        return Job(series, adjusted, seasons, chart, (chart.horizon, limit), design)


def _result(job: Job, design: Design, data: np.ndarray, scores: np.ndarray, plan: Plan) -> Result:
    series, chart, statistic = job.series, design.chart, charted(design.ranks, scores)
    extreme, signal = design.rule.of_series(statistic, design.limit)
    if signal and chart.switches:  # later scores are about another null
        extreme = float(statistic[signal - 1])
    if math.isnan(extreme):
        return Result(series.name, error=why_no_score(chart, series))
    limits = None
    if np.ndim(design.limit):
        limits = series.carried_forward(design.limit.take(np.arange(len(data)), mode="clip"))
    allowed = traits.cancelling(design) if "correlation" in chart.diagnostics else 0.0
    return Result.of(
        series,
        design=design,
        own_horizon=plan.own_horizon,
        limit=design.limit_at(signal or len(data), chart.starts_reverting),
        limits=limits,
        statistic=series.carried_forward(statistic),
        signal=signal and series.position(signal),
        extreme=extreme,
        p_value=None if design.alpha is None else p_value(design, extreme, len(data)),
        power=traits.power(design) if signal is None else None,
        notices=series.notices + cautions.removed([each.period for each in job.seasons]),
        _run=Run(data, signal, series.position, allowed),
    )


def _results(jobs: Sequence[Job], plan: Plan, panel: int) -> Iterator[Result]:
    """Of series that share a chart, in a `panel` of so many."""
    chart, design = jobs[0].chart, jobs[0].design
    own = chart.recursion_at(design.limit, np.float64) if design and chart.switches else None
    clocks = [clock_of(job.series) for job in jobs] if chart.baseline else None
    data = [taken_by(chart, job.adjusted) for job in jobs]
    roundings = [job.series.rounding for job in jobs]
    scores = list(
        panels.scores(data, roundings, chart.seeded(plan.seed), own and (lambda _: own), clocks)
    )

    rule, nulls, extremes = Rule.of(chart, chart.end), {}, []
    for k, job in enumerate(jobs):
        if job.design is None and not math.isnan(extreme := rule.of_series(scores[k][0], 0.0)[0]):
            trend = chart.degree, chart.period
            nulls[k] = of_series(data[k], "wild", sieves.dickey_fuller, *trend, eps=0.0)
            extremes.append(extreme)
    found = fitted.designs(chart, list(nulls.values()), extremes, plan.level, panel, plan.paths)
    fitted_designs = dict(zip(nulls, found, strict=True))

    for k, job in enumerate(jobs):
        if design := job.design or fitted_designs.get(k):
            yield _result(job, design, data[k], scores[k], plan)
        else:
            yield Result(job.series.name, error=why_no_score(chart, job.series))


def run(source: Source, plan: Plan) -> Panel:
    table, count = source.table, len(source.table.columns)
    prepare = _Designer(plan, count).job
    results = runner.run(source, Result, prepare, lambda jobs: _results(jobs, plan, count))
    notices, designs = list(table.notices), [each.design for each in results if each.p_value]
    alpha = designs[0].alpha if len(designs) > 1 and not designs[0].tail else None
    if alpha and (plan.paths or not plan.follows_data) and designs[0].paths * alpha < len(designs):
        notices.append(
            f"The design's {designs[0].paths:,} paths cannot resolve the smallest adjusted "
            f"p-values. Calibrate with {math.ceil(RESOLUTION * len(designs) / alpha):,}."
        )
    return Panel(results, notices)


@progress.told_if_long()
def monitor(
    y: Any,
    design: Design | AbstractChart | None = None,
    *,
    alpha: float | None = None,
    axis: int = -1,
    null: Any = None,
    period: int | None = None,
    fill: str | None = None,
    time: Hashable | None = None,
    uneven: bool = False,
    x: Any = None,
    by: Any = None,
    log: bool = False,
    seed: Any = 0,
) -> Result | Panel:
    """Run a chart on data. A signal of the default chart is evidence of stationary errors.

    Without a `Design` and without a `null`, it removes any clear season, and a `Chart` gets its
    limit under a wild bootstrap of each series' own steps. `null=Normal()` gives the paper's limit.

    Where there is no signal, it also measures the design's power, once, and caches it.

    Args:
        y: one series; a table, with time down its rows; a 2-D array; or what `read` gave.
        design: a `Design`, or a chart to calibrate. By default, the default chart with the length
            of the series as its horizon.
        alpha, null: for that calibration; alpha is 0.05 by default.
        axis: the axis of time in an array.
        period: the length of a seasonal cycle to remove.
        fill: for missing values inside a series, which are otherwise an error. "skip" leaves them
            out. "linear" interpolates them in the result, but they are no evidence.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.
        x: regressors, as for `detect`. The default chart is then an `EvidenceChart`.
        by: the column, or a list of them, that tells the series of a long table apart, if it is not
            found by itself; "none" for none.
        log: take the logarithms of the series and its regressors, as for prices.
        seed: for a `Statistic` that is `random`. Each series gets its own key from it.

    Returns:
        A `Result` for one series. Otherwise a `Panel`, in which a bad series carries its error.

    Raises:
        InputError: if the times are out of order or uneven, an option contradicts the design, or a
            single series is too short, too long, has a gap, or has no variation.

    Example:
        >>> result = jk.monitor(jk.sample(jk.Stop(at=1), 100)[0])
        >>> print(result.summary()[:14])
        Series: SIGNAL
    """
    checks.instance("design", design, Design | AbstractChart | None, "a Design or a chart")
    source, is_single = runner.source_of(y, x, axis, time, by, fill, uneven, log)
    count = len(source.table.columns[0].on)
    if isinstance(design, AbstractChart):
        design = ready_for(design, null).taking(1 + count)
    if design is not None:
        checks.regressors(
            count, (design.chart if isinstance(design, Design) else design).regressors
        )
    if isinstance(design, Design):
        design = checked_design(design)
        conflicts = {"alpha": alpha not in (None, design.alpha), "null": null is not None}
        conflicts["period"] = period not in (None, design.chart.period)
        if any(conflicts.values()):
            names = " and ".join(name for name, clash in conflicts.items() if clash)
            raise InputError(f"The design already fixes {names}. Leave that out, or pass a chart.")
        plan = Plan(lambda _: design.chart, design)
    else:
        if design is not None and period not in (None, design.period):
            raise InputError(f"The chart already fixes its period. Make it with period={period}.")
        settings = {"period": period} | ({"regressors": count} if count else {})
        usual = functools.partial(registry.BUILT_IN[registry.default(count)], **settings)
        chart_for = usual if design is None else lambda _: design
        null_for = None if null is None else lambda *_: null
        plan = Plan(chart_for, alpha=alpha, null_for=null_for, own_horizon=design is None)
    panel = run(source, plan._replace(seed=seed))
    return only(panel) if is_single else panel
