"""A timeline's episodes and the standard tests, as the rows of two tables."""

import math

from jaxkpss.core.text import aligned
from jaxkpss.report import phrases, tests
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import Episode


def _change(timeline: Timeline, episode: Episode) -> tuple[str, str]:
    if not episode.jump:
        return "", ""
    sign = "+" if episode.jump > 0 else "−"
    if episode.change == "trend":
        return "trend", f"turns {'up' if episode.jump > 0 else 'down'}"
    return str(episode.change), sign + phrases.shift(timeline, episode)


def _may_revert(episode: Episode) -> bool:
    return not {"reverting", "drifting"}.isdisjoint(episode.between or [episode.state])


def _half_life(timeline: Timeline, episode: Episode) -> tuple[str, str]:
    if not _may_revert(episode) or episode.half_life is None or not episode.half_life_interval:
        return "", ""
    short, long = episode.half_life_interval
    span = timeline.dates.calendar.duration(short)
    span += " or more" if math.isinf(long) else f" to {timeline.dates.calendar.duration(long)}"
    return phrases.half_life(timeline, episode.half_life), span * (long >= phrases.INSTANT)


def _episode(timeline: Timeline, episode: Episode) -> dict[str, tuple[str, str]]:
    """Each heading's estimate, and what stands beneath it."""
    low, high = map(timeline.dates.date, episode.start_interval)
    sure = " or ".join(episode.between or [phrases.percent(episode.probability) + " sure"])
    trend = phrases.trend(timeline, episode.trend) if episode.trend else ""
    has_level = _may_revert(episode) or episode.state == "constant"
    row = {
        "State": (episode.state, sure * (episode.state != "constant")),
        "From": (timeline.dates.date(episode.start), f"{low} to {high}" * (low != high)),
        "To": (timeline.dates.date(episode.end), ""),
        "Shift": _change(timeline, episode),
        "Level": (phrases.level(timeline, episode) * has_level, trend),
        "Half-life": _half_life(timeline, episode),
    }
    for key, name in zip(timeline.regressors, phrases.regressor_names(timeline), strict=True):
        cell = "", ""
        if episode.slopes and episode.slopes_interval:
            ends = episode.slopes_interval[key]
            point, low, high = (phrases.slope(x, ends) for x in (episode.slopes[key], *ends))
            cell = point, "unclear" if math.isinf(ends[1]) else f"{low} to {high}"
        row[f"Slope on {name}"] = cell
    return row


def episodes(timeline: Timeline) -> list[dict[str, tuple[str, str]]]:
    """Without the columns that would be empty."""
    rows = [_episode(timeline, episode) for episode in timeline.episodes]
    headings = [heading for heading in rows[0] if any(any(row[heading]) for row in rows)]
    return [{heading: row[heading] for heading in headings} for row in rows]


def standard_tests(timeline: Timeline) -> list[list[str]]:
    """A heading, and a row for each."""
    rows = [["Test", "Null", "Statistic", "p", f"At {timeline.settings.alpha * 100:g}%"]]
    for test in timeline.tests.values():
        null = tests.short_null(test.name, test.degree)
        verdict = "rejected" if test.p_value <= timeline.settings.alpha else "not rejected"
        p = phrases.format_p(test.p_value) if test.p_value >= 0.001 else "< 0.001"
        rows.append([test.name, null, f"{test.statistic:.2f}", p, verdict])
    return rows


def text(timeline: Timeline, with_tests: bool) -> str:
    """For the command, beneath the answer."""
    if timeline.error:
        return ""
    rows = episodes(timeline)
    for row, episode in zip(rows, timeline.episodes, strict=True):
        row["State"] = " or ".join(episode.between or [episode.state]), ""
        if "Level" in row:
            row["Level"] = ", ".join(filter(None, row["Level"])), ""
        if "Shift" in row:
            row["Shift"] = " ".join(row["Shift"]), ""
    tables = [[list(rows[0]), *([point for point, _ in row.values()] for row in rows)]]
    tables += [standard_tests(timeline)] if with_tests else []
    return "".join("\n\n" + "\n".join(aligned(each)) for each in tables)
