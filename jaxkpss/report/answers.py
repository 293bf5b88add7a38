"""Stories in plain words: at most 80 a series, and none that needs statistics."""

import math
from collections.abc import Hashable, Mapping, Sequence

from jaxkpss.core.text import printable
from jaxkpss.report.record import format_p
from jaxkpss.report.story import Episode, Story
from jaxkpss.report.summaries import aligned

MOST_WORDS = 80


def name_of(story: Story) -> str:
    if isinstance(story.name, int):
        return f"Series {story.name}"
    return "The series" if story.name is None else printable(story.name, 40)


def _since(story: Story, episode: Episode) -> str:
    return "the start" if episode.start == 1 else f"about {story._date(episode.start)}"


def _within(story: Story, half_life: float) -> str:
    duration = story._calendar.duration
    return f"in {duration(half_life)}" if half_life >= 0.75 else f"within {duration(1)}"


def _pace(story: Story, episode: Episode) -> str:
    if episode.half_life is None:
        return ""
    if math.isinf(episode.half_life):
        return ", at a pace that cannot be told"
    return f", halving a gap {_within(story, episode.half_life)}"


def _found(story: Story) -> list[str]:
    *earlier, last = story.episodes
    seen = f"(seen {story._calendar.preposition} {story._date(last.found)})"
    lines = [
        f"{name_of(story)} has been {last.state} since {_since(story, last)} {seen}"
        f"{_pace(story, last)}."
    ]
    if earlier:
        verb = "reverted" if earlier[-1].state == "reverting" else "wandered"
        lines.append(
            f"Before that it {verb} from {_since(story, earlier[-1])}{_pace(story, earlier[-1])}."
        )
    if len(earlier) > 1:
        lines.append(f"There were {len(story.episodes)} changes in all.")
    return lines


def _not_found(story: Story) -> list[str]:
    wanders = story._assumed == "wandering"
    sign = "reverting" if wanders else "having stopped reverting"
    head = f"{name_of(story)} shows no clear sign of {sign} (p = {story.p_value:.2g})."
    length = f"In {story._calendar.duration(story.observations)}"
    if story.slowest_found is None:
        hiding = f"{length}, even instant reversion is hard to tell from wandering."
    else:
        slow = f"reversion with a half-life over {story._calendar.duration(story.slowest_found)}"
        if story.slowest_found < 0.75:
            slow = "all but the fastest reversion (a half-life under one step)"
        hiding = f"{length}, {slow} " + (
            "could be hiding." if wanders else "can look like wandering."
        )
    lines = [
        head,
        hiding,
        "So could a recent change." if wanders else "A recent change could be hiding.",
    ]
    if story._mild_signals:
        lines.append(
            "If you know that its steps do not cancel each other, the answer changes: it "
            f"{'reverts' if wanders else 'wanders'} (--steps mild)."
        )
    elif story._mild_signals is not None:
        lines.append("Knowing that its steps do not cancel would not change this.")
    return lines


def series(story: Story) -> str:
    if story.error:
        return f"{name_of(story)} could not be judged. {story.error}"
    head, *rest = _found(story) if story.episodes else _not_found(story)
    season = [f"A season of {story.period} observations was removed."] * bool(story.period)
    beyond = [f"It is past its horizon of {story._horizon:,}."] * (
        story.observations > story._horizon
    )
    sentences = [head, *rest, *story.warnings, *season, *beyond, *story.notices]
    # What does not fit is dropped, least important first. All of it is in the result's attributes.
    for sentence in [*story.notices[::-1], *beyond, *rest[2:3], *season, *rest[::-1]]:
        if len(" ".join(sentences).split()) > MOST_WORDS and sentence in sentences:
            sentences.remove(sentence)
    return " ".join(sentences)


def survey(ranked: Sequence[Story], adjusted: Mapping[Hashable, float], rows: int) -> str:
    """The first `rows` series as a table, and how to read it."""
    good = [story for story in ranked if not story.error]
    bad = [story for story in ranked if story.error]
    cells = [["series", "state", "since", "seen", "half-life", "changes", "p", "adjusted p", ""]]
    for story in good[:rows]:
        dates = ["", "", "", ""]
        for last in story.episodes[-1:]:
            since = "the start" if last.start == 1 else story._date(last.start)
            pace = _pace(story, last).removeprefix(", halving a gap ").removeprefix("in ")
            pace = "unclear" if pace.startswith(",") else pace
            dates = [since, story._date(last.found), pace, str(len(story.episodes))]
        levels = (format_p(p or 0.0, False) for p in (story.p_value, adjusted[story.name]))
        remark = "has a warning" if story.warnings else f"season of {story.period} removed"
        remark *= bool(story.warnings or story.period)
        cells.append([printable(story.name, 40), story.state, *dates, *levels, remark])
    counts = (sum(each.state == state for each in good) for state in ("reverting", "wandering"))
    lines = [
        "Of {:,} series, {:,} are reverting now, and {:,} have stopped.".format(len(good), *counts)
    ]
    lines += ["", *aligned(cells)]
    if len(good) > rows:
        lines.append(f"… and {len(good) - rows:,} more: see table(), or --output FILE.")
    lines += [series(story) for story in bad[:rows]]
    if len(bad) > rows:
        lines.append(f"… and {len(bad) - rows:,} more that could not be judged.")
    lines += [
        "",
        "Undecided is no proof: slow reversion and recent changes can hide. Run a series alone to "
        "read how slow.",
        "Among many series some signal by chance, and the adjusted p allows for that.",
    ]
    if any(story.warnings for story in good):
        lines.append("A warning is of a cycle or a wild value. Run that series alone to read it.")
    return "\n".join(lines)
