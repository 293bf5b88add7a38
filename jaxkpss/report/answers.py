"""Stories in plain words: at most 80 a series, and none that needs statistics."""

import math
from collections.abc import Hashable, Mapping, Sequence

from jaxkpss.core.text import aligned, printable
from jaxkpss.report.record import format_p
from jaxkpss.report.story import Episode, Story
from jaxkpss.report.summaries import listing

MOST_WORDS = 80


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


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _anchor(story: Story, word: str) -> str:
    """Such as " to Brent"; nothing without regressors."""
    names = regressor_names(story)
    return f" {word} {_listed(names) if len(names) < 4 else 'its regressors'}" * bool(names)


def slope_text(slope: float, interval: tuple[float, float]) -> str:
    """With the digits that its interval supports, and at least two."""
    width = (interval[1] - interval[0]) / (abs(slope) or 1)
    digits = 2 if not 0 < width < 1 else min(6, max(2, 2 - math.floor(math.log10(width)) - 1))
    return f"{slope:#.{digits + (abs(slope) >= 1)}g}".removesuffix(".")


def _since(story: Story, episode: Episode) -> str:
    return "the start" if episode.start == 1 else f"about {story._date(episode.start)}"


def half_life_text(story: Story, half_life: float) -> str:
    duration = story._calendar.duration
    if math.isinf(half_life):
        return "unclear"
    return duration(half_life) if half_life >= 0.75 else f"within {duration(1)}"


def slope_texts(episode: Episode) -> list[str]:
    intervals = (episode.slopes_interval or {}).values()
    return list(map(slope_text, (episode.slopes or {}).values(), intervals))


def _pace(story: Story, episode: Episode) -> str:
    if episode.half_life is None:
        return ""
    slopes = slope_texts(episode)
    text = f", with {'slopes' if len(slopes) > 1 else 'a slope'} of {_listed(slopes)}" * bool(
        slopes
    )
    if math.isinf(episode.half_life):
        return f"{text}, at a pace that cannot be told"
    word = "in " * (episode.half_life >= 0.75)
    return f"{text}, halving a gap {word}{half_life_text(story, episode.half_life)}"


def _found(story: Story) -> list[str]:
    *earlier, last = story.episodes
    seen = f"(seen {story._calendar.preposition} {story._date(last.found)})"
    state = last.state + _anchor(story, "to" if last.state == "reverting" else "away from")
    lines = [
        f"{name_of(story)} has been {state} since {_since(story, last)} {seen}{_pace(story, last)}."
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
    wanders = story._method.assume == "walk"
    sign = "reverting" if wanders else "having stopped reverting"
    sign += _anchor(story, "to")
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


def sentences(story: Story) -> list[str]:
    """The answer, and then what most belongs with it."""
    if story.error:
        return [f"{name_of(story)} could not be judged.", story.error]
    return _found(story) if story.episodes else _not_found(story)


def series(story: Story) -> str:
    head, *rest = sentences(story)
    if story.error:
        return " ".join([head, *rest])
    season = [f"A season of {story.period} observations was removed."] * bool(story.period)
    horizon = story._method.horizon
    beyond = [f"It is past its horizon of {horizon:,}."] * (
        story.observations - story.filled > horizon
    )
    kept = [head, *rest, *story.warnings, *season, *beyond, *story.notices]
    # What does not fit is dropped, least important first. All of it is in the result's attributes.
    for sentence in [*story.notices[::-1], *beyond, *rest[2:3], *season, *rest[::-1]]:
        if len(" ".join(kept).split()) > MOST_WORDS and sentence in kept:
            kept.remove(sentence)
    return " ".join(kept)


def overall(stories: Sequence[Story]) -> str:
    good = [story for story in stories if not story.error]
    now, stopped = (sum(s.state == state for s in good) for state in ("reverting", "wandering"))
    kind = "pairs" if any(each._subject != each.name for each in good) else "series"
    return (
        f"Of {len(good):,} {kind}, {now:,} {'is' if now == 1 else 'are'} reverting now, and "
        f"{stopped:,} {'has' if stopped == 1 else 'have'} stopped."
    )


def cells(stories: Sequence[Story], adjusted: Mapping[Hashable, float]) -> list[list[str]]:
    """A heading and a row for each story, about its last episode."""
    related = any(story.regressors for story in stories)
    pace = ["half-life", *["slope"] * related]
    rows = [["series", "state", "since", "seen", *pace, "changes", "p", "adjusted p", ""]]
    for story in stories:
        facts = [""] * (3 + len(pace))
        for last in story.episodes[-1:]:
            since = "the start" if last.start == 1 else story._date(last.start)
            half_life = "" if last.half_life is None else half_life_text(story, last.half_life)
            slopes = [", ".join(slope_texts(last))] * related
            facts = [since, story._date(last.found), half_life, *slopes, str(len(story.episodes))]
        levels = (format_p(p or 0.0, False) for p in (story.p_value, adjusted[story.name]))
        remark = "has a warning" if story.warnings else f"season of {story.period} removed"
        remark *= bool(story.warnings or story.period)
        name = printable(story.name, 40)
        if story._subject != story.name:  # a long name must not hide its partner
            name = " on ".join(printable(n, 24) for n in (story._subject, *story.regressors))
        rows.append([name, story.state, *facts, *levels, remark])
    return rows


def survey(ranked: Sequence[Story], adjusted: Mapping[Hashable, float], rows: int) -> str:
    """The first `rows` series as a table, and how to read it."""
    good = [story for story in ranked if not story.error]
    bad = [story for story in ranked if story.error]
    lines = [overall(good), "", *aligned(cells(good[:rows], adjusted))]
    lines += listing(len(good), bad, series, rows, "could not be judged")
    lines += [
        "",
        "Undecided is no proof: slow reversion and recent changes can hide. Run a series alone to "
        "read how slow.",
        "Among many series some signal by chance, and the adjusted p allows for that.",
    ]
    if any(story.warnings for story in good):
        lines.append("A warning is of a cycle or a wild value. Run that series alone to read it.")
    return "\n".join(lines)
