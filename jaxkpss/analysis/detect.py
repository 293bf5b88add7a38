"""`detect`: the evidence chart in both directions, from data to dated episodes."""

import dataclasses
import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis import diagnostics, seasons
from jaxkpss.analysis.cleaning import Clean, chart_of_length, check_regressors, cleaned
from jaxkpss.analysis.dataset import taken
from jaxkpss.analysis.episodes import estimated
from jaxkpss.analysis.timeline import Survey, Timeline
from jaxkpss.charts.evidence import table as shipped
from jaxkpss.charts.evidence.chart import MIN_HORIZON, EvidenceChart, bank
from jaxkpss.charts.polynomial.steps import standardised_steps
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.design.design import tail_p_value
from jaxkpss.engine import panels
from jaxkpss.engine.stop import Rule
from jaxkpss.io import frames, matching
from jaxkpss.io.table import Table
from jaxkpss.report.calendar import Calendar
from jaxkpss.report.story import Method

WILD = 30  # deviations. The chart bears such a step, but dates and half-lives may not
MIN_ALPHA = 1e-12  # the evidence is bounded, and smaller levels could not be reached


class Settings(NamedTuple):
    horizon: int | None = None
    alpha: float = 0.05
    degree: int | None = None
    period: int | None = None
    steps: str = "any"
    assume: str = "walk"

    def chart(self, length: int, period: int | None, regressors: int) -> EvidenceChart:
        horizon = length if self.horizon is None else self.horizon
        return EvidenceChart(
            horizon,
            self.degree,
            direction="both",
            steps=self.steps,
            period=period,
            assume=self.assume,
            regressors=regressors,
        )


class _Job(NamedTuple):
    timeline: Timeline  # yet to be judged
    chart: EvidenceChart
    clean: Clean
    data: np.ndarray  # what the chart takes


def _wild(clean: Clean, data: np.ndarray, chart: EvidenceChart, calendar: Calendar) -> list[str]:
    suspects = [(f" of {quoted(name)}", data[:, j]) for j, name in enumerate(clean.names, 1)]
    for whose, values in [*suspects, ("", data)]:
        steps = standardised_steps(values, chart.degree, chart.period)
        if abs(steps).max() > 5 and (wild := diagnostics.outlier(steps, WILD)):
            date = calendar.date(clean.rows[clean.position(wild[0] + 1) - 1])
            when = f"{whose} {calendar.preposition} {date}"
            return [f"Beware: a wild step{when} can distort this. Is it a code for --missing?"]
    return []


def _job(
    clean: Clean, subject: Hashable, calendar: Calendar, settings: Settings, log: bool
) -> _Job:
    count = clean.count
    if settings.horizon is None and count < MIN_HORIZON:
        raise InputError(
            f"There are {count} observations, and it takes {MIN_HORIZON}. Use more data."
        )
    chart = chart_of_length(lambda n: settings.chart(n, settings.period, len(clean.names)), count)
    if count < chart.start:
        raise InputError(
            f"There are {count:,} observations, and it takes {chart.start:,}. Use more data."
        )
    check_regressors(clean, chart.degree)
    period, cycle = seasons.find(clean.data, chart.degree, settings.period, calendar.seasons)
    if period != settings.period and period and seasons.CYCLES * period > chart.horizon:
        period, cycle = None, period
    warnings = []
    if cycle is not None:
        cure = f"If it is a season, remove it with --period {round(cycle)} or a multiple."
        cure = "It is left after the season's removal." if period else cure
        warnings.append(
            f"Beware: a cycle of about {cycle:.3g} observations can pass for reversion. {cure}"
        )
    chart = settings.chart(count, period, len(clean.names)) if period != chart.period else chart
    data = clean.taken_by(chart)
    timeline = Timeline(
        clean.name,
        values=clean.values,
        regressors=clean.regressors,
        period=period,
        filled=clean.filled,
        notices=clean.notices,
        warnings=(*warnings, *_wild(clean, data, chart, calendar)),
        _subject=clean.name if subject is None else subject,
        _method=Method(chart.horizon, settings.alpha, chart.degree, chart.steps, chart.assume, log),
        _calendar=calendar,
        _rows=clean.rows,
    )
    return _Job(timeline, chart, clean, data)


def _evidence(jobs: Sequence[_Job], limits: Sequence[float], sized_for: int) -> list[np.ndarray]:
    """Each job's read-outs (kinds, length): for its own kind of steps first, and for mild ones."""
    past_horizon = any(len(job.data) > job.chart.horizon for job in jobs)
    kinds = list(dict.fromkeys([jobs[0].chart.steps, "mild"]))

    def recursion(members: Sequence[int]) -> Any:
        return bank(
            [jobs[k].chart for k in members], [limits[k] for k in members], kinds, past_horizon
        )

    series, roundings = [job.data for job in jobs], [job.clean.rounding for job in jobs]
    return panels.scores(series, roundings, jobs[0].chart, recursion, sized_for)


def _signals(
    chart: EvidenceChart, evidence: np.ndarray, limit: float
) -> tuple[list[int], np.ndarray]:
    """The times at which the states changed places, and the limit at each time."""
    limits = itertools.cycle(chart.switching_limits(limit)[:: -1 if chart.starts_reverting else 1])
    signals: list[int] = []
    path = np.empty(len(evidence))
    for each in limits:
        done = signals[-1] if signals else 0
        path[done:] = each
        signal = Rule.of(chart, len(evidence), first=done + 1).of_series(evidence, each)[1]
        if signal is None:
            break
        signals.append(signal)
    return signals, path


def _judged(jobs: Sequence[_Job], alpha: float) -> list[Timeline]:
    """A first pass gives the p-value, for which the first null must stand to the end. The series
    that signal get a second, in which the states change places."""
    limits = [job.chart.tail().limit(alpha) for job in jobs]
    with progress.stage("Weighing the evidence", 0.2, 0.6):
        first = _evidence(jobs, [np.inf] * len(jobs), len(jobs))
    largest = [np.fmax.reduce(each, axis=1) for each in first]
    again = [k for k, job in enumerate(jobs) if job.chart.side.reaches(largest[k][0], limits[k])]
    with progress.stage("Following the changes", 0.6, 0.8):
        both = (
            _evidence([jobs[k] for k in again], [limits[k] for k in again], len(jobs))
            if again
            else []
        )
    switched, timelines = dict(zip(again, both, strict=True)), []
    for k, job in enumerate(jobs):
        with progress.stage(None, 0.8, 1):
            progress.report("Dating the episodes", k, len(jobs))
        (timeline, chart, clean, *_), (own, mild) = job, largest[k][[0, -1]]
        if np.isnan(own):
            timelines.append(Timeline(timeline.name, error=clean.undefined(chart)))
            continue
        evidence, count = switched.get(k, first[k])[0], clean.count
        signals, path = _signals(chart, evidence, limits[k])
        found, times = {t: evidence[t - 1] for t in signals}, timeline._calendar.times
        sooner = chart.side.reaches(mild, chart.tail(steps="mild").limit(alpha))
        timelines.append(
            dataclasses.replace(
                timeline,
                episodes=estimated(clean, job.data, chart, times, found, alpha) if found else (),
                p_value=tail_p_value(chart.tail(), own, alpha, count / chart.horizon),
                evidence=clean.spread(evidence),
                limit=clean.spread(path),
                slowest_found=shipped.slowest_found(
                    chart.table_setting(), count, chart.tail("walk").limit(alpha)
                ),
                _mild_signals=None if chart.steps == "mild" else bool(sooner),
            )
        )
    return timelines


def run(table: Table, settings: Settings, *, log: bool = False, fill: str | None = None) -> Survey:
    """Every column's timeline. Those of like length and the same season run together."""
    alpha = checks.real("alpha", settings.alpha, MIN_ALPHA, 1)
    # A bad setting is raised here, since it is no fault of one series.
    settings.chart(checks.MAX_HORIZON, settings.period, len(table.columns[0].on))
    calendar, timelines = Calendar.of(table.times), {}
    groups: dict[Any, list[_Job]] = {}
    longest = max(1, *(len(column.values) for column in table.columns))
    for done, column in enumerate(table.columns):
        with progress.stage(None, 0, 0.2):
            progress.report("Checking the series", done, len(table.columns))
        try:
            own = Calendar.of(column.own.times) if column.own else calendar
            job = _job(cleaned(column, table, log, fill), column.subject, own, settings, log)
            size = (longest // job.timeline.observations).bit_length() // 3
            groups.setdefault((job.chart.period, size), []).append(job)
        except InputError as error:
            timelines[column.name] = Timeline(column.name, error=str(error))
    for jobs in groups.values():
        timelines.update((each.name, each) for each in _judged(jobs, alpha))
    return Survey([timelines[column.name] for column in table.columns], table.notices)


def detect(
    y: Any,
    *,
    x: Any = None,
    horizon: int | None = None,
    alpha: float = 0.05,
    degree: int | None = None,
    period: int | None = None,
    steps: str = "any",
    assume: str = "walk",
    fill: str | None = None,
    time: Hashable | None = None,
    uneven: bool = False,
    pairs: bool = False,
    by: Any = None,
) -> Timeline | Survey:
    """Find when a series starts and stops reverting to its trend, or to other series.

    It runs the `EvidenceChart` in both directions, and then refits each episode for its date, its
    half-life and its slopes. Nothing is simulated.

    Args:
        y: one series; a table, with time down its rows; or a 2-D array with a series in each row.
            Series of different lengths are padded with NaN.
        x: up to five regressors: a series, a table, an array, or names of columns of `y`. Rows are
            matched by time if both have times, and else by position. An array with the shape of
            `y`, or with one axis more, gives each series its own.
        horizon: the stretch over which `alpha` is promised; each series' own length by default.
            Fix it in advance if you will run this again as data arrive.
        alpha: the probability of a false change, in each state, within the horizon.
        degree: that of the polynomial trend, from 0 to 2; 1 by default, or 0 with regressors.
        period: the length of a seasonal cycle to remove. A clear one is found without it.
        steps: "mild" if you know that the steps do not largely cancel each other. That finds much
            more in short series.
        assume: the state that stands until there is evidence against it: "walk" or "reverting".
        fill: for missing values inside a series, which are otherwise an error. "skip" leaves them
            out. "linear" interpolates them in the result, but they are no evidence.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.
        pairs: regress each of a table's series on each later one, under the name "a on b".
        by: as for `monitor`.

    Returns:
        A `Timeline` for one series. Otherwise a `Survey`, in which a bad series carries its error.

    Raises:
        InputError: if a setting is out of range, the times are out of order or uneven, or a single
            series is too short, has a gap, has no variation, or has a regressor that is constant,
            collinear or the series itself.

    Example:
        >>> print(jk.detect(jk.sample(jk.Stop(at=1), 300)[0]).summary()[:45])
        The series has been reverting since the start
        >>> x = jk.sample(None, 300, seed=1)[0]
        >>> [episode] = jk.detect(2 * x + jk.sample(jk.Stop(at=1), 300)[0], x=x).episodes
        >>> round(episode.slopes[0], 1)
        2.0
    """
    table, single, fill, uneven, log = taken(y, -1, time, by, fill, uneven)
    settings = Settings(horizon, alpha, degree, period, steps, assume)
    table = matching.with_regressors(table, x, 0 if frames.is_table(y) else 1, time)
    table = table.in_time_order(uneven)
    survey = run(matching.in_pairs(table) if pairs else table, settings, log=log, fill=fill)
    return survey._only() if single else survey
