"""A story's names and numbers as a person would say them."""

import math
from collections.abc import Hashable, Sequence

from jaxkpss.core.text import printable
from jaxkpss.report.story import Episode, Story


def _name(name: Hashable, kind: str) -> str:
    return f"{kind} {name}" if isinstance(name, int) else printable(name, 40)


def name_of(story: Story) -> str:
    name = story.name if story._subject is None else story._subject
    return "The series" if name is None else _name(name, "Series")


def regressor_names(story: Story) -> list[str]:
    if list(story.regressors) == [0] and story._subject == story.name:
        return ["its regressor"]
    kind = "regressor" if story._subject == story.name else "series"
    return [_name(name, kind) for name in story.regressors]


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def regressors(story: Story) -> str:
    names = regressor_names(story)
    return listed(names) if len(names) < 3 else "its regressors"


def number(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:.{digits}g}"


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


def half_life(story: Story, observations: float) -> str:
    duration = story._calendar.duration
    if math.isinf(observations):
        return "unclear"
    return duration(observations) if observations >= 0.75 else f"within {duration(1)}"


def level(story: Story, episode: Episode) -> str:
    """In the series' own units, and about as finely as its gaps vary."""
    value, spread = episode.level, episode.deviation or abs(episode.level) / 100
    if story._method.log and not episode.slopes:
        value, spread = math.exp(value), spread * math.exp(value)
    if not abs(value) > spread / 10:
        return "0"
    return number(value, min(8, 2 + math.floor(math.log10(abs(value) / spread + 1))))


def amount(story: Story, change: float) -> str:
    """Without its sign. A change of a logarithm is a percentage."""
    if story._method.log and abs(change) < 20:
        return f"{number(100 * abs(math.expm1(change)))}%"
    return number(abs(change))


def shift(story: Story, episode: Episode) -> str:
    """The size of one of a level or a slope, without its sign."""
    size = episode.jump or 0.0
    return amount(story, size) if episode.change == "level" else number(abs(size))


def trend(story: Story, each_observation: float) -> str:
    """Such as "rises by 2.1% a year"."""
    observations, unit = story._calendar.unit_of_rates(story.observations)
    verb = "rises" if each_observation > 0 else "falls"
    return f"{verb} by {amount(story, each_observation * observations)} {unit}"


def when(story: Story, position: int) -> str:
    return f"{story._calendar.preposition} {story._date(position)}"


def start(story: Story, episode: Episode) -> str:
    if episode.start == 1:
        return "the start"
    return "about " * (episode.start not in story._sudden) + story._date(episode.start)


def seasons(story: Story) -> str:
    return listed([f"{each:,.2f}".rstrip("0").rstrip(".") for each in sorted(story.periods)])
