"""Many timelines as a table."""

from collections.abc import Hashable, Mapping, Sequence

from jaxkpss.core.text import aligned, printable
from jaxkpss.report import phrases
from jaxkpss.report.answers import eras, series
from jaxkpss.report.phrases import format_p
from jaxkpss.report.summaries import listing
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import SHIFTS


def overall(timelines: Sequence[Timeline]) -> str:
    good = [timeline for timeline in timelines if not timeline.error]
    kind = "pairs" if any(each.subject != each.name for each in good) else "series"
    now = [_state_cell(each) for each in good]
    counts = [f"{now.count(state):,} {state}" for state in sorted(set(now))]
    return f"Of {len(good):,} {kind}" + (f", now: {phrases.listed(counts)}." if good else ".")


def _state_cell(timeline: Timeline) -> str:
    last = timeline.episodes[-1]
    by_itself = timeline.regressors and last.state == "reverting" and not last.slopes
    return last.state + " by itself" * bool(by_itself)


def cells(timelines: Sequence[Timeline], adjusted: Mapping[Hashable, float]) -> list[list[str]]:
    """A heading and a row for each timeline, about its last episode."""
    related = any(timeline.regressors for timeline in timelines)
    pace = ["half-life", *["slope"] * related]
    rows = [["series", "state", "sure", "since", *pace, "episodes", "p", "adjusted p", ""]]
    for timeline in timelines:
        first, last = eras(timeline)[-1][0], timeline.episodes[-1]
        name = printable(timeline.name, 40)
        if timeline.subject != timeline.name:  # a long name must not hide its partner
            name = " on ".join(printable(n, 24) for n in (timeline.subject, *timeline.regressors))
        remarks = {
            "has a trend": last.trend,
            "has a shift": any(each.change in SHIFTS for each in timeline.episodes),
            f"season of {phrases.seasons(timeline)} removed": timeline.periods,
            "has an outlier": timeline.warnings,
        }
        rows.append(
            [
                name,
                _state_cell(timeline),
                ""
                if last.between or last.state == "constant"
                else phrases.percent(last.probability),
                "the start" if first.start == 1 else timeline.dates.date(first.start),
                "" if last.half_life is None else phrases.half_life(timeline, last.half_life),
                *[", ".join(phrases.slopes(last))] * related,
                str(len(timeline.episodes)),
                *(format_p(p or 0.0) for p in (timeline.p_value, adjusted[timeline.name])),
                ", ".join(text for text, holds in remarks.items() if holds),
            ]
        )
    return rows


def survey(ranked: Sequence[Timeline], adjusted: Mapping[Hashable, float], rows: int) -> str:
    """The first `rows` series as a table, and how to read it."""
    good = [timeline for timeline in ranked if not timeline.error]
    return "\n".join(
        [
            overall(good),
            "",
            *aligned(cells(good[:rows], adjusted)),
            *listing(ranked, series, rows, "could not be judged"),
            "",
            "Among many series some seem to revert by chance, and the adjusted p allows for that.",
            "Run a series alone to read its whole answer.",
        ]
    )
