"""Names and numbers as a person would say them."""

import math
from collections.abc import Hashable, Sequence

from jaxkpss.core.text import printable
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import Episode

INSTANT = 0.75  # observations; a shorter half-life cannot be measured


def _name(name: Hashable, kind: str) -> str:
    return f"{kind} {name}" if isinstance(name, int) else printable(name, 40)


def name_of(timeline: Timeline) -> str:
    name = timeline.name if timeline.subject is None else timeline.subject
    return "The series" if name is None else _name(name, "Series")


def regressor_names(timeline: Timeline) -> list[str]:
    if list(timeline.regressors) == [0] and timeline.subject == timeline.name:
        return ["its regressor"]
    kind = "regressor" if timeline.subject == timeline.name else "series"
    return [_name(name, kind) for name in timeline.regressors]


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def regressors(timeline: Timeline) -> str:
    names = regressor_names(timeline)
    return listed(names) if len(names) < 3 else "its regressors"


def number(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:.{digits}g}"


def format_p(p: float, bound: bool = False) -> str:
    if bound:
        return f"< {p:.1e}"
    return f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"


def percent(probability: float) -> str:
    return "over 99%" if probability >= 0.995 else f"{probability:.0%}"


def slope(value: float, interval: tuple[float, float]) -> str:
    """With the digits that its interval supports, and at least two."""
    width = (interval[1] - interval[0]) / (abs(value) or 1)
    digits = 2 if not 0 < width < 1 else min(6, max(2, 2 - math.floor(math.log10(width)) - 1))
    return f"{value:#.{digits + (abs(value) >= 1)}g}".removesuffix(".")


def slopes(episode: Episode) -> list[str]:
    intervals = (episode.slopes_interval or {}).values()
    return list(map(slope, (episode.slopes or {}).values(), intervals))


def half_life(timeline: Timeline, observations: float) -> str:
    duration = timeline.dates.calendar.duration
    if math.isinf(observations):
        return "unclear"
    return duration(observations) if observations >= INSTANT else f"under {duration(1)}"


def level(timeline: Timeline, episode: Episode) -> str:
    """In the series' own units, and about as finely as its gaps vary."""
    value, spread = episode.level, episode.deviation or abs(episode.level) / 100
    if episode.state == "constant":
        return f"{math.exp(value) if timeline.settings.log else value:.8g}"
    if timeline.settings.log and not episode.slopes:
        value, spread = math.exp(value), spread * math.exp(value)
    if not abs(value) > spread / 10:
        return "0"
    return number(value, min(8, 2 + math.floor(math.log10(abs(value) / spread + 1))))


def amount(timeline: Timeline, change: float) -> str:
    """Without its sign. A change of a logarithm is a percentage."""
    if timeline.settings.log and abs(change) < 20:
        return f"{number(100 * abs(math.expm1(change)))}%"
    return number(abs(change))


def shift(timeline: Timeline, episode: Episode) -> str:
    """The size of one of a level or a slope, without its sign."""
    size = episode.jump or 0.0
    return amount(timeline, size) if episode.change == "level" else number(abs(size))


def trend(timeline: Timeline, each_observation: float) -> str:
    """Such as "rises by 2.1% a year"."""
    observations, unit = timeline.dates.calendar.unit_of_rates(timeline.observations)
    verb = "rises" if each_observation > 0 else "falls"
    return f"{verb} by {amount(timeline, each_observation * observations)} {unit}"


def start(timeline: Timeline, episode: Episode) -> str:
    if episode.start == 1:
        return "the start"
    earliest, latest = episode.start_interval
    return "about " * (earliest < latest) + timeline.dates.date(episode.start)


def seasons(timeline: Timeline) -> str:
    return listed([f"{each:,.2f}".rstrip("0").rstrip(".") for each in sorted(timeline.periods)])
