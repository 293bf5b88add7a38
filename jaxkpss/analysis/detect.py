"""`detect`: from data to dated episodes, in hindsight."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxkpss.analysis import episodes, runner, signals
from jaxkpss.analysis.dataset import Source
from jaxkpss.analysis.for_charts import (
    chart_of_length,
    check_regressors,
    why_no_score,
    without_seasons,
)
from jaxkpss.analysis.outcome import only
from jaxkpss.analysis.runner import Job
from jaxkpss.analysis.series import Series
from jaxkpss.analysis.standard_tests import StandardTests
from jaxkpss.analysis.timeline import Survey, Timeline
from jaxkpss.charts.evidence.chart import MIN_HORIZON, EvidenceChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import matching
from jaxkpss.report import cautions
from jaxkpss.report.views import Settings
from jaxkpss.segment import model, p_values
from jaxkpss.segment.episode import Episode
from jaxkpss.segment.history import History, Sample, histories
from jaxkpss.segment.parts import parts_of
from jaxkpss.tsa import missing

MIN_ALPHA = 1e-12  # the evidence is bounded, and smaller levels could not be reached
FEWEST_BLOCKS = 8  # where a changing season is averaged out
NOT_JUDGED = "too coarse"  # the group of the series that hold no evidence
AT_A_TIME = 64  # series, so that memory does not grow with the panel


def _chart(settings: Settings, length: int, regressors: int) -> EvidenceChart:
    """It removes a given season itself, from past data alone, if that leaves it time."""
    horizon = length if settings.horizon is None else settings.horizon
    period = settings.period if isinstance(settings.period, int) else None
    return EvidenceChart(
        horizon,
        settings.degree,
        direction="both",
        steps=settings.steps,
        period=period if period and period <= min(checks.MAX_PERIOD, horizon / 4) else None,
        assume=settings.assume,
        regressors=regressors,
    )


def _checked(settings: Settings, regressors: int) -> Settings:
    """A bad setting is raised here, since it is no fault of one series."""
    period = settings.period
    if period is not None:
        period = checks.real("period", period, 2, checks.MAX_HORIZON, ends=True)
        period = round(period) if period == round(period) else period
    alpha = checks.real("alpha", settings.alpha, MIN_ALPHA, 1)
    settings = settings._replace(alpha=alpha, period=period)
    _chart(settings, checks.MAX_HORIZON, regressors)
    return settings


def _job(series: Series, settings: Settings, longest: int) -> Job:
    """With the checks that the data are enough. Series of like length form a group."""
    count = series.count

    def refuse(needed: int) -> InputError:
        return InputError(
            f"There are {count:,} observations, and it takes {needed:,}. Use more data."
        )

    if settings.horizon is None and count < MIN_HORIZON:
        raise refuse(MIN_HORIZON)
    chart = chart_of_length(lambda length: _chart(settings, length, len(series.regressors)), count)
    if count < chart.start:
        raise refuse(chart.start)
    if settings.period and len(series.data) < 2 * int(settings.period):
        raise InputError(
            f"Two cycles of period {settings.period:g} do not fit {len(series.data):,} "
            "observations. Use more data, or leave out the period."
        )
    check_regressors(series, chart.degree)
    series = series.without_constant(fewest=max(MIN_HORIZON, chart.start))
    if series.too_coarse:
        return Job(series, series, (), chart, NOT_JUDGED)
    if series.constant:
        chart = _chart(settings, series.count, len(series.regressors))
    shortness = (longest // len(series.shown)).bit_length() // 3
    return Job(series, *without_seasons(series, settings.period), chart, (chart.period, shortness))


def _sample(job: Job) -> Sample:
    """A changing season leaves no trace in the means of whole cycles."""
    series = job.adjusted
    longest = max((round(each.period) for each in job.seasons if each.changes), default=1)
    block = max(1, min(longest, series.count // FEWEST_BLOCKS))
    data = missing.closed_up(series.data / series.units, series.observed, degree=1)
    return Sample(data, series.observed, block)


def _warnings(series: Series, history: History) -> tuple[str, ...]:
    if not history.outliers:
        return ()
    column, rows, deviations = max(history.outliers, key=lambda each: each.deviations)
    regressor = quoted(series.regressors[column - 1]) if column else None
    when = series.dates.when(series.position(rows[0] + 1))
    others = len({each.rows[0] for each in history.outliers}) - 1
    return (cautions.left_out(regressor, when, deviations, others),)


def _degree_for_tests(found: Sequence[Episode], settings: Settings) -> int:
    """A line if one was given, or if most of the series has a trend."""
    with_trend = sum(each.end - each.start + 1 for each in found if each.trend)
    return int(with_trend > found[-1].end / 2 if settings.degree is None else settings.degree > 0)


def _timeline(
    job: Job, history: History, watched: signals.Watched, p_value: float | None, settings: Settings
) -> Timeline:
    series, posterior, setting = job.adjusted, history.posterior, _setting(job, settings)
    t, as_given = series.observed, job.series.columns
    parts, residuals = parts_of(series.data[t] / series.units, t, history, settings.degree)
    found = [episodes.episode(series, part) for part in parts]
    found = episodes.with_constant(job.series, found) if series.constant else found
    if p_value is None:
        p_value = p_values.tail(setting, history.length).probability(posterior.log_odds)
    slowest = p_values.slowest_found(setting, history.length, settings.alpha)
    states = dict(zip(model.STATES, map(series.carried_forward, posterior.states), strict=True))
    gap = series.with_gaps(residuals * series.units[0])
    if series.constant:
        is_constant = np.isin(np.arange(1, len(gap) + 1), np.concatenate(series.constant))
        states = {name: np.where(is_constant, 0, each) for name, each in states.items()}
        states["constant"], gap = 1.0 * is_constant, np.where(is_constant, np.nan, gap)
    return Timeline.of(
        job.series,
        subject=series.subject,
        settings=settings,
        regressors=dict(zip(series.regressors, as_given[1:], strict=True)),
        episodes=signals.with_signals(
            found, watched.signals, job.chart.starts_reverting, series.dates.label
        ),
        p_value=p_value,
        tests=StandardTests(series, _degree_for_tests(found, settings)),
        probabilities=states,
        gap=gap,
        too_coarse=series.too_coarse,
        jumps=tuple(episodes.position(series, jump.row) for jump in history.jumps),
        signals=tuple(each.position for each in watched.signals),
        evidence=watched.evidence,
        limit=watched.limit,
        slowest_found=slowest and slowest * posterior.block,
        periods=tuple(each.period for each in job.seasons),
        season=as_given[0] - series.columns[0] if job.seasons else 0.0,
        season_changes=any(each.changes for each in job.seasons),
        warnings=_warnings(series, history),
    )


def _setting(job: Job, settings: Settings) -> p_values.Setting:
    prior = model.Prior(settings.degree, settings.steps == "mild")
    return p_values.Setting(prior, settings.assume == "reverting", len(job.series.regressors))


def _timelines(jobs: Sequence[Job], settings: Settings) -> Iterator[Timeline]:
    """Of series whose charts run together."""
    if jobs[0].group == NOT_JUDGED:
        for job in jobs:
            blank = np.full(len(job.series.shown), np.nan)
            unwatched = signals.Watched(blank, blank, [])
            yield _timeline(job, History.undecided(job.series.count), unwatched, 1.0, settings)
        return
    panel = [job.series if job.chart.period else job.adjusted for job in jobs]
    on_charts = panel, [job.chart for job in jobs], settings.alpha
    with progress.listening(None):
        on_reruns = signals.p_values(*on_charts) if settings.horizon else [None] * len(jobs)
    arriving = zip(jobs, signals.watched(*on_charts), on_reruns, strict=True)
    while True:
        with progress.listening(None):
            some = list(itertools.islice(arriving, AT_A_TIME))
        if not some:
            return
        samples = [_sample(job) for job, watched, _ in some if watched]
        found = iter(histories(samples, _setting(jobs[0], settings)))
        for job, watched, p_value in some:
            if watched:
                yield _timeline(job, next(found), watched, p_value, settings)
            else:
                yield Timeline(job.series.name, error=why_no_score(job.chart, job.series))


def run(source: Source, settings: Settings, pairs: bool = False) -> Survey:
    table = matching.in_pairs(source.table) if pairs else source.table
    settings = _checked(settings._replace(log=source.log), len(table.columns[0].on))
    longest = max(len(each.values) for each in table.columns)
    timelines = runner.run(
        source._replace(table=table),
        Timeline,
        lambda series: _job(series, settings, longest),
        lambda jobs: _timelines(jobs, settings),
    )
    return Survey(timelines, table.notices)


def detect(
    y: Any,
    *,
    x: Any = None,
    horizon: int | None = None,
    alpha: float = 0.05,
    degree: int | None = None,
    period: float | None = None,
    steps: str = "any",
    assume: str = "walk",
    fill: str | None = None,
    time: Hashable | None = None,
    uneven: bool = False,
    pairs: bool = False,
    by: Any = None,
    log: bool = False,
) -> Timeline | Survey:
    """Say when a series reverted to its level, its trend or other series, and when it did not.

    It weighs every way to cut the series into segments, with the whole series in view. Beside
    that, it shows the signals that the `EvidenceChart` would have given. Nothing is simulated.

    Args:
        y: one series; a table, with time down its rows; or a 2-D array with a series in each row.
            Series of different lengths are padded with NaN.
        x: up to five regressors: a series, a table, an array, or names of columns of `y`. Rows are
            matched by time if both have times, and else by position. An array with the shape of
            `y`, or with one axis more, gives each series its own.
        horizon: fix it in advance if you will run this again as data arrive. The p-value is then
            the evidence chart's over that many observations, which stays valid on reruns.
        alpha: the level above which the answer hedges, and that of the chart's signals.
        degree: that of the polynomial trend, from 0 to 2. By default, each episode has a level or
            a straight trend, whichever is likelier.
        period: the length of a seasonal cycle to remove, which need not be whole. Clear ones are
            found without it.
        steps: "mild" if you know that the steps do not largely cancel each other, which rules
            out "drifting".
        assume: the state that the p-value is of: "walk" or "reverting".
        fill: for missing values inside a series, which are otherwise an error. "skip" leaves them
            out. "linear" interpolates them in the result, but they are no evidence.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.
        pairs: regress each of a table's series on each later one, under the name "a on b".
        by, log: as for `monitor`.

    Returns:
        A `Timeline` for one series. Otherwise a `Survey`, in which a bad series carries its error.

    Raises:
        InputError: if a setting is out of range, the times are out of order or uneven, or a single
            series is too short, has a gap, has no variation, or has a regressor that is constant,
            collinear or the series itself.

    Example:
        >>> print(jk.detect(jk.sample(jk.Stop(at=1), 300)[0]).summary()[:46])
        The series has been stationary since the start
        >>> x = jk.sample(None, 300, seed=1)[0]
        >>> [episode] = jk.detect(2 * x + jk.sample(jk.Stop(at=1), 300)[0], x=x).episodes
        >>> round(episode.slopes[0], 1)
        2.0
    """
    source, is_single = runner.source_of(y, x, -1, time, by, fill, uneven, log)
    survey = run(source, Settings(horizon, alpha, degree, period, steps, assume), pairs)
    return only(survey) if is_single else survey
