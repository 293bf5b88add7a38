"""`detect`: the evidence chart in both directions, from data to dated episodes."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts.evidence import dating, half_life
from jaxkpss.charts.evidence import table as shipped
from jaxkpss.charts.evidence.chart import MIN_HORIZON, EvidenceChart, bank
from jaxkpss.charts.polynomial.steps import steps_of
from jaxkpss.core import checks, host, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.design import tail_p_value
from jaxkpss.engine import batch
from jaxkpss.engine.stop import Rule
from jaxkpss.monitoring import diagnostics, seasons
from jaxkpss.monitoring.monitor import cleaned
from jaxkpss.monitoring.timeline import Survey, Timeline
from jaxkpss.report.calendar import Calendar
from jaxkpss.report.record import label
from jaxkpss.report.story import Episode
from jaxkpss.tables import frames
from jaxkpss.tables.table import Column, Table

WILD = 30  # deviations. The chart bears such a step, but dates and half-lives may not
MIN_ALPHA = 1e-12  # the evidence is bounded, and smaller levels could not be reached


class Settings(NamedTuple):
    horizon: int | None = None
    alpha: float = 0.05
    degree: int | None = None
    period: int | None = None
    steps: str = "any"
    assume: str = "walk"

    def chart(self, length: int, period: int | None) -> EvidenceChart:
        horizon = length if self.horizon is None else self.horizon
        return EvidenceChart(
            horizon,
            self.degree,
            direction="both",
            steps=self.steps,
            period=period,
            assume=self.assume,
        )


class _Job(NamedTuple):
    timeline: Timeline  # yet to be judged
    chart: EvidenceChart
    rounding: host.Rounding
    narrow: np.ndarray | None = None  # the values for a pass in float32


def _job(
    column: Column,
    table: Table,
    calendar: Calendar,
    settings: Settings,
    log: bool,
    fill: str | None,
) -> _Job:
    clean = cleaned(column, table, log, fill)
    count = clean.observations
    if settings.horizon is None and count < MIN_HORIZON:
        raise InputError(
            f"There are {count} observations, and it takes {MIN_HORIZON}. Use more data."
        )
    chart = settings.chart(count, settings.period)
    if count < chart.start:
        raise InputError(
            f"There are {count:,} observations, and it takes {chart.start:,}. Use more data."
        )
    period, cycle = seasons.find(clean.values, chart.degree, settings.period, calendar.seasons)
    if period != settings.period and period and seasons.CYCLES * period > chart.horizon:
        period, cycle = None, period
    warnings = []
    if cycle is not None:
        cure = f"If it is a season, remove it with --period {round(cycle)} or a multiple."
        cure = "It is left after the season's removal." if period else cure
        warnings.append(
            f"Beware: a cycle of about {cycle:.3g} observations can pass for reversion. {cure}"
        )
    steps = steps_of(clean.values, chart.degree, period)
    if abs(steps).max() > 5 and (wild := diagnostics.outlier(steps, WILD)):
        when = f"{calendar.preposition} {calendar.date(clean._first + wild[0])}"
        warnings.append(f"Beware: a wild step {when} can distort this. Is it a code for --missing?")
    timeline = Timeline(
        clean.name,
        values=clean.values,
        period=period,
        filled=clean.filled,
        notices=clean.notices,
        warnings=tuple(warnings),
        _assumed="reverting" if chart.starts_reverting else "wandering",
        _horizon=chart.horizon,
        _calendar=calendar,
        _first=clean._first,
    )
    rounding = host.Rounding(column.eps)
    return _Job(
        timeline, settings.chart(count, period), rounding.of_logarithm() if log else rounding
    )


def _evidence(jobs: Sequence[_Job], limits: Sequence[float], lone: bool) -> list[np.ndarray]:
    """Each job's read-outs (2, length): for its own kind of steps, and for mild ones."""

    passing = any(job.timeline.observations > job.chart.horizon for job in jobs)

    def recursion(members: Sequence[int]) -> Any:
        charts = [jobs[k].chart for k in members]
        return bank(charts, [limits[k] for k in members], [charts[0].steps, "mild"], passing)

    series, roundings = [job.timeline.values for job in jobs], [job.rounding for job in jobs]
    if jobs[0].narrow is None:
        return batch.scores(series, roundings, jobs[0].chart, recursion, lone)
    narrow = [job.narrow for job in jobs if job.narrow is not None]
    roundings = [host.Rounding(float(np.finfo(np.float32).eps))] * len(jobs)
    return batch.scores(narrow, roundings, jobs[0].chart, recursion, lone, np.float32)


def _signals(
    chart: EvidenceChart, evidence: np.ndarray, limit: float
) -> tuple[list[int], np.ndarray]:
    """The times at which the states changed places, and the limit at each time."""
    limits = itertools.cycle(chart._limits(limit)[:: -1 if chart.starts_reverting else 1])
    signals: list[int] = []
    path = np.empty(len(evidence))
    for each in limits:
        done = signals[-1] if signals else 0
        path[done:] = each
        signal = Rule(done + 1, len(evidence), chart.side).series(evidence, each)[1]
        if signal is None:
            break
        signals.append(signal)
    return signals, path


def _episodes(
    job: _Job, evidence: np.ndarray, signals: list[int], alpha: float
) -> tuple[Episode, ...]:
    timeline, chart = job.timeline, job.chart
    steps = steps_of(timeline.values, chart.degree, chart.period)
    dates = dating.changes(steps, signals, chart.starts_reverting, chart.degree)
    nexts = [*dates[1:], dating.Date(*[timeline.observations + 1] * 3)]
    at = functools.partial(label, timeline._calendar.times, timeline._first)
    episodes = []
    for k, (found, date, following) in enumerate(zip(signals, dates, nexts, strict=True)):
        reverts, pace = (k % 2 == 0) != chart.starts_reverting, {}
        if reverts:
            # The part that surely belongs to the episode, if that is most of it.
            first, last = date.latest, following.earliest - 1
            if 2 * (last - first) < following.start - date.start:
                first, last = date.start, following.start - 1
            estimate, *interval = half_life.estimate(steps[first - 1 : last - 1], chart.degree)
            pace = {"half_life": estimate, "half_life_interval": tuple(interval)}
        tail = chart.tail("walk" if reverts else "reverting")
        p = min(tail.probability(evidence[found - 1]), alpha)
        episodes.append(
            Episode(
                state="reverting" if reverts else "wandering",
                start=date.start,
                start_time=at(date.start),
                start_interval=(date.earliest, date.latest),
                end=following.start - 1,
                found=found,
                found_time=at(found),
                p_value=min(1.0, p * max(1, found / chart.horizon)),
                **pace,  # type: ignore[arg-type]
            )
        )
    return tuple(episodes)


def _judged(jobs: Sequence[_Job], alpha: float) -> list[Timeline]:
    """A first pass gives the p-value, for which the first null must stand to the end. The series
    that signal get a second, in which the states change places."""
    limits = [job.chart.tail().limit(alpha) for job in jobs]
    lone = batch.few(
        len(jobs), jobs[0].chart
    )  # the same in both passes, which then share a program
    with progress.stage("Weighing the evidence"):
        first = _evidence(jobs, [np.inf] * len(jobs), lone)
    largest = [np.fmax.reduce(each, axis=1) for each in first]
    again = [k for k, job in enumerate(jobs) if job.chart.side.reaches(largest[k][0], limits[k])]
    with progress.stage("Following the changes"):
        both = (
            _evidence([jobs[k] for k in again], [limits[k] for k in again], lone) if again else []
        )
    switched, timelines = dict(zip(again, both, strict=True)), []
    for k, job in enumerate(jobs):
        (timeline, chart, rounding, _), (own, mild) = job, largest[k]
        if np.isnan(own):
            advice = rounding.advice() * bool(timeline.values.max() > timeline.values.min())
            timelines.append(Timeline(timeline.name, error=chart.words().undefined + advice))
            continue
        evidence, count = switched.get(k, first[k])[0], timeline.observations
        signals, path = _signals(chart, evidence, limits[k])
        sooner = chart.side.reaches(mild, chart.tail(steps="mild").limit(alpha))
        timelines.append(
            dataclasses.replace(
                timeline,
                episodes=_episodes(job, evidence, signals, alpha) if signals else (),
                p_value=tail_p_value(chart.tail(), own, alpha, count / chart.horizon),
                evidence=evidence.astype(float),
                limit=path,
                slowest_found=shipped.slowest_found(
                    chart.steps, chart.degree, count, chart.tail("walk").limit(alpha)
                ),
                _mild_signals=None if chart.steps == "mild" else bool(sooner),
            )
        )
    return timelines


def run(table: Table, settings: Settings, *, log: bool = False, fill: str | None = None) -> Survey:
    """Every column's timeline. Those of like length and the same season run together."""
    alpha = checks.real("alpha", settings.alpha, MIN_ALPHA, 1)
    # A bad setting is raised here, since it is no fault of one series.
    many = not batch.few(len(table.columns), settings.chart(checks.MAX_HORIZON, settings.period))
    calendar, timelines = Calendar.of(table.times), {}
    groups: dict[Any, list[_Job]] = {}
    longest = max(1, *(len(column.values) for column in table.columns))
    for column in table.columns:
        try:
            job = _job(column, table, calendar, settings, log, fill)
            size = (longest // job.timeline.observations).bit_length() // 3
            if many:  # float32 is three times as fast
                values, degree = job.timeline.values, job.chart.degree
                job = job._replace(narrow=batch.narrowed(values, job.rounding, degree))
            groups.setdefault((job.chart.period, size, job.narrow is None), []).append(job)
        except InputError as error:
            timelines[column.name] = Timeline(column.name, error=str(error))
    for jobs in groups.values():
        timelines.update((each.name, each) for each in _judged(jobs, alpha))
    return Survey([timelines[column.name] for column in table.columns], table.notices)


def detect(
    y: Any,
    *,
    horizon: int | None = None,
    alpha: float = 0.05,
    degree: int | None = None,
    period: int | None = None,
    steps: str = "any",
    assume: str = "walk",
    fill: str | None = None,
    time: Hashable | None = None,
    uneven: bool = False,
) -> Timeline | Survey:
    """Find when a series starts and stops reverting to its trend. Nothing is simulated.

    It runs the `EvidenceChart` in both directions, and then refits each episode for its date and
    its half-life.

    Args:
        y: one series; a table, with time down its rows; or a 2-D array with a series in each row.
            Series of different lengths are padded with NaN.
        horizon: the stretch over which `alpha` is promised; each series' own length by default.
            Fix it in advance if you will run this again as data arrive.
        alpha: the probability of a false change, in each state, within the horizon.
        degree: that of the polynomial trend, from 0 to 2; 1 by default.
        period: the length of a seasonal cycle to remove. A clear one is found without it.
        steps: "mild" if you know that the steps do not largely cancel each other. That finds much
            more in short series.
        assume: the state that stands until there is evidence against it: "walk" or "reverting".
        fill: "linear" interpolates missing values inside a series, which are otherwise an error.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.

    Returns:
        A `Timeline` for one series. Otherwise a `Survey`, in which a bad series carries its error.

    Raises:
        InputError: if a setting is out of range, the times are out of order or uneven, or a single
            series is too short, has a gap, or has no variation.

    Example:
        >>> print(jk.detect(jk.sample(jk.Stop(at=1), 300)[0]).summary()[:45])
        The series has been reverting since the start
    """
    table, single = frames.of_data(y, -1, time)
    settings = Settings(horizon, alpha, degree, period, steps, assume)
    survey = run(table.in_time_order(uneven), settings, fill=fill)
    return survey._only() if single else survey
