"""One method over every series of a panel. A series that cannot be judged carries its error."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from jaxkpss.analysis.dataset import Dataset, Source
from jaxkpss.analysis.outcome import One
from jaxkpss.analysis.series import Series, cleaned
from jaxkpss.core import progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.design import Design
from jaxkpss.io import frames, matching
from jaxkpss.report.calendar import Calendar
from jaxkpss.tsa.seasons.patterns import Season


class Job(NamedTuple):
    series: Series
    adjusted: Series  # without its seasons
    seasons: Sequence[Season]
    chart: Any
    group: Hashable  # the jobs of one group are judged together
    design: Design | None = None


def source_of(
    y: Any, x: Any, axis: int, time: Any, by: Any, fill: str | None, uneven: bool, log: bool
) -> tuple[Source, bool]:
    """From a user's data and options; and whether that is a single series."""
    if not isinstance(y, Dataset):
        table, is_single = frames.of_data(y, axis, time, by)
        source = Source(table, fill, uneven, log)
    elif time is not None or by is not None:
        raise InputError("A file's time and by are settled as it is read. Give them to read.")
    else:
        source, is_single = y.source, False
        source = Source(
            source.table, fill or source.fill, uneven or source.uneven, log or source.log
        )
    table = matching.with_regressors(source.table, x, 0 if frames.is_table(y) else axis % 2, time)
    return source._replace(table=table.in_time_order(source.uneven, source.fill)), is_single


def run(
    source: Source,
    kind: type[One],
    prepare: Callable[[Series], Job],
    judge: Callable[[Sequence[Job]], Iterable[One]],
) -> list[One]:
    """The results, in the table's order."""
    table, count = source.table, len(source.table.columns)
    shared = Calendar.of(table.times)
    found: dict[Hashable, One] = {}
    groups: dict[Hashable, list[Job]] = {}
    for done, column in enumerate(table.columns):
        progress.report("Preparing the series", done, count)
        calendar = Calendar.of(column.own.times) if column.own else shared
        try:
            job = prepare(cleaned(column, table, source.log, source.fill, calendar))
            groups.setdefault(job.group, []).append(job)
        except InputError as error:
            found[column.name] = kind(column.name, error=str(error))
    for jobs in groups.values():
        for outcome in judge(jobs):
            found[outcome.name] = outcome
            progress.report("Judging the series", len(found), count)
    return [found[column.name] for column in table.columns]
