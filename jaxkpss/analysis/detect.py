"""`detect`: from data to dated episodes, in hindsight."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis import gaps, signals
from jaxkpss.analysis.cleaning import Clean, cleaned
from jaxkpss.analysis.dataset import taken
from jaxkpss.analysis.episodes import Teller
from jaxkpss.analysis.for_charts import chart_of_length, check_regressors, why_no_score
from jaxkpss.analysis.hindsight import models, table as shipped
from jaxkpss.analysis.hindsight.history import History, Series, histories
from jaxkpss.analysis.named import calendars
from jaxkpss.analysis.seasons import patterns, search
from jaxkpss.analysis.timeline import Survey, Timeline
from jaxkpss.charts.evidence.chart import MIN_HORIZON, EvidenceChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import frames, matching
from jaxkpss.io.table import Table
from jaxkpss.report.calendar import Calendar
from jaxkpss.report.story import Method

MIN_ALPHA = 1e-12  # the evidence is bounded, and smaller levels could not be reached
FEWEST_BLOCKS = 8  # where a season that wanders is averaged out
SUSPECT = 30  # deviations, from which a spike may be a code for a missing value
AT_A_TIME = 64  # series


class Settings(NamedTuple):
    horizon: int | None = None
    alpha: float = 0.05
    degree: int | None = None
    period: float | None = None
    steps: str = "any"
    assume: str = "walk"

    def checked(self, regressors: int) -> "Settings":
        """A bad setting is raised here, since it is no fault of one series."""
        period = self.period
        if period is not None:
            period = checks.real("period", period, 2, checks.MAX_HORIZON, ends=True)
            period = round(period) if period == round(period) else period
        own = self._replace(alpha=checks.real("alpha", self.alpha, MIN_ALPHA, 1), period=period)
        own.chart(checks.MAX_HORIZON, regressors)
        return own

    def chart(self, length: int, regressors: int) -> EvidenceChart:
        """It removes a given season itself, from past data alone, if that leaves it time."""
        horizon = length if self.horizon is None else self.horizon
        period = self.period if isinstance(self.period, int) else None
        return EvidenceChart(
            horizon,
            self.degree,
            direction="both",
            steps=self.steps,
            period=period if period and period <= min(checks.MAX_PERIOD, horizon / 4) else None,
            assume=self.assume,
            regressors=regressors,
        )

    def of_table(self, regressors: int) -> shipped.Setting:
        prior = models.Prior(self.degree, self.steps == "mild")
        return shipped.Setting(prior, self.assume == "reverting", regressors)


class _Job(NamedTuple):
    subject: Hashable
    teller: Teller
    seasons: list[patterns.Season]
    adjusted: np.ndarray  # (rows, 1 + regressors), without those, and in the teller's units
    chart: EvidenceChart

    @property
    def clean(self) -> Clean:
        return self.teller.clean

    def season(self) -> np.ndarray | float:
        """The series' own, at the rows that are shown."""
        if not self.seasons:
            return 0.0
        return self.clean.values - self.clean.of_shown(self.adjusted[:, 0]) * self.teller.units[0]

    def for_chart(self) -> Clean:
        if self.chart.period or not self.seasons:
            return self.clean
        data = self.adjusted * self.teller.units
        return self.clean._replace(data=data.reshape(self.clean.data.shape))

    def for_hindsight(self) -> Series:
        """A season that wanders leaves no trace in the means of whole cycles."""
        t = self.clean.times
        longest = max((round(each.period) for each in self.seasons if each.wanders), default=1)
        block = max(1, min(longest, len(t) // FEWEST_BLOCKS))
        return Series(gaps.closed_on_trend(self.adjusted, t), t, block)


def _chart_for(clean: Clean, settings: Settings) -> EvidenceChart:
    """With the checks that the data are enough for it."""
    count = clean.count

    def refuse(needed: float) -> InputError:
        return InputError(
            f"There are {count:,} observations, and it takes {needed:,.0f}. Use more data."
        )

    if settings.horizon is None and count < MIN_HORIZON:
        raise refuse(MIN_HORIZON)
    chart = chart_of_length(lambda length: settings.chart(length, len(clean.names)), count)
    if count < chart.start:
        raise refuse(chart.start)
    if settings.period and len(clean.data) < 2 * int(settings.period):
        raise InputError(
            f"Two cycles of period {settings.period:g} do not fit {len(clean.data):,} "
            "observations. Use more data, or leave out the period."
        )
    check_regressors(clean, chart.degree)
    return chart


def _job(clean: Clean, subject: Hashable, calendar: Calendar, settings: Settings) -> _Job:
    chart = _chart_for(clean, settings)
    data = clean.data.reshape(len(clean.data), -1)
    units = abs(np.diff(data.T)).max(axis=1)
    units[units == 0] = 1
    data = data / units
    seasons = search.find(data, clean.observed, settings.period, calendar.seasons)
    if seasons:
        data = data - patterns.pattern(data, seasons, clean.observed)
        if np.diff(data[:, 0]).std() < 1e-6:
            raise InputError(
                "No variation is left once the season is removed: the series only repeats itself."
            )
    return _Job(subject, Teller(clean, calendar, units), seasons, data, chart)


def _warnings(job: _Job, history: History) -> tuple[str, ...]:
    clean, calendar, spikes = job.clean, job.teller.calendar, history.events.spikes
    if not spikes:
        return ()
    column, rows, size = max(spikes, key=lambda each: each.size)
    whose = f" of {quoted(clean.names[column - 1])}" if column else ""
    date = calendar.date(clean.rows[clean.position(rows[0] + 1) - 1])
    others = len({each.rows[0] for each in spikes}) - 1
    verb = f", and {others} more, were" if others else " was"
    question = " Is it a code for --missing?" * (size >= SUSPECT)
    return (f"A wild value{whose} {calendar.preposition} {date}{verb} left out.{question}",)


def _timeline(
    job: _Job,
    history: History,
    watched: signals.Watched,
    p_value: float | None,
    method: Method,
    setting: shipped.Setting,
) -> Timeline:
    clean, teller = job.clean, job.teller
    told = teller.told(job.adjusted[clean.times], history, method.degree)
    states = zip(models.STATES, history.posterior.states, strict=True)
    if p_value is None:
        p_value = shipped.tail(setting, history.length).probability(history.posterior.log_odds)
    slowest = shipped.slowest_found(setting, history.length, method.alpha)
    return Timeline(
        clean.name,
        episodes=signals.with_signals(
            told.episodes, watched.signals, job.chart.starts_reverting, teller.time
        ),
        p_value=p_value,
        values=clean.values,
        regressors=clean.regressors,
        probabilities={state: clean.spread(each) for state, each in states},
        gap=told.gap,
        signals=tuple(each.position for each in watched.signals),
        evidence=watched.evidence,
        limit=watched.limit,
        slowest_found=slowest and slowest * history.posterior.block,
        periods=tuple(each.period for each in job.seasons),
        filled=clean.filled,
        notices=clean.notices,
        warnings=_warnings(job, history),
        _subject=clean.name if job.subject is None else job.subject,
        _method=method,
        _calendar=teller.calendar,
        _rows=clean.rows,
        _season=job.season(),
        _season_wanders=any(each.wanders for each in job.seasons),
        _sudden=told.sudden,
    )


def _timelines(jobs: Sequence[_Job], settings: Settings, log: bool) -> Iterator[Timeline]:
    """Of series whose charts run together."""
    method = Method(
        settings.horizon, settings.alpha, settings.degree, settings.steps, settings.assume, log
    )
    setting = settings.of_table(len(jobs[0].clean.names))
    on_charts = [job.for_chart() for job in jobs], [job.chart for job in jobs], settings.alpha
    with progress.listening(None):
        p_values = signals.p_values(*on_charts) if settings.horizon else [None] * len(jobs)
    arriving = zip(jobs, signals.watched(*on_charts), p_values, strict=True)
    while True:
        with progress.listening(None):
            some = list(itertools.islice(arriving, AT_A_TIME))
        if not some:
            return
        found = iter(histories([job.for_hindsight() for job, seen, _ in some if seen], setting))
        for job, seen, p_value in some:
            if seen:
                yield _timeline(job, next(found), seen, p_value, method, setting)
            else:
                yield Timeline(job.clean.name, error=why_no_score(job.chart, job.clean))


def run(table: Table, settings: Settings, *, log: bool = False, fill: str | None = None) -> Survey:
    """Every column's timeline. Those of like length run together."""
    settings = settings.checked(len(table.columns[0].on))
    timelines: dict[Hashable, Timeline] = {}
    groups: dict[Any, list[_Job]] = {}
    count, longest = len(table.columns), max(1, *(len(each.values) for each in table.columns))
    for done, (column, calendar) in enumerate(zip(table.columns, calendars(table), strict=True)):
        with progress.stage(None, 0, 0.2):
            progress.report("Looking for seasons", done, count)
        try:
            job = _job(cleaned(column, table, log, fill), column.subject, calendar, settings)
            size = (longest // len(job.clean.rows)).bit_length() // 3
            groups.setdefault((job.chart.period, size), []).append(job)
        except InputError as error:
            timelines[column.name] = Timeline(column.name, error=str(error))
    for jobs in groups.values():
        for timeline in _timelines(jobs, settings, log):
            timelines[timeline.name] = timeline
            with progress.stage(None, 0.2, 1):
                progress.report("Finding the episodes", len(timelines), count)
    return Survey([timelines[column.name] for column in table.columns], table.notices)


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
    table = table.in_time_order(uneven, fill)
    survey = run(matching.in_pairs(table) if pairs else table, settings, log=log, fill=fill)
    return survey._only() if single else survey
