"""Stories in plain words: at most 80 a series, and none that needs statistics."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence

from jaxkpss.core.text import aligned, printable
from jaxkpss.report import phrases
from jaxkpss.report.outcome import format_p
from jaxkpss.report.story import SHIFTS, Episode, Story
from jaxkpss.report.summaries import listing

MOST_WORDS = 80
SURE_CHANGE = 0.8  # the probability from which a relation is said to have ended
PAST = {"reverting": "reverted", "drifting": "drifted", "wandering": "wandered"}
PAST |= {"explosive": "was explosive"}

Era = list[Episode]  # in one state, with shifts between them


def eras(story: Story) -> list[Era]:
    def kind(episode: Episode) -> tuple[str, bool]:
        return episode.state, episode.state == "reverting" and bool(episode.slopes)

    return [list(episodes) for _, episodes in itertools.groupby(story.episodes, kind)]


def _state(story: Story, episode: Episode) -> str:
    """What follows its verb: " to Brent"."""
    if not story.regressors or episode.state not in ("reverting", "wandering"):
        return ""
    if episode.state == "wandering":
        return f" away from {phrases.regressors(story)}"
    return f" to {phrases.regressors(story)}" if episode.slopes else " by itself"


def _anchor(story: Story, episode: Episode) -> str:
    """Its slopes, its level or its trend."""
    trend = phrases.trend(story, episode.trend) if episode.trend else ""
    if episode.state == "drifting":
        return ", around a level that creeps" + f" and {trend}" * bool(trend)
    if episode.state == "reverting" and episode.slopes:
        slopes = phrases.slopes(episode)
        text = f", with {'slopes' if len(slopes) > 1 else 'a slope'} of {phrases.listed(slopes)}"
        return text + f" and a trend that {trend}" * bool(trend)
    if trend:
        return f", {'to' if episode.state == 'reverting' else 'with'} a trend that {trend}"
    return f", to a level of {phrases.level(story, episode)}" * (episode.state == "reverting")


def _halving(story: Story, episode: Episode) -> str:
    if episode.half_life is None or math.isinf(episode.half_life):
        return ""
    return "in " * (episode.half_life >= 0.75) + phrases.half_life(story, episode.half_life)


def _pace(story: Story, episode: Episode) -> str:
    halving = _halving(story, episode)
    return f", halving a gap {halving}" * bool(halving)


def _gaps_close(episode: Episode) -> bool:
    return set(episode.between or [episode.state]) <= {"reverting", "drifting"}


def _undecided(story: Story, era: Era) -> list[str]:
    last = era[-1]
    assert last.between is not None
    since = f" since {phrases.start(story, era[0])}" * (era[0].start > 1)
    anchor = f" to {phrases.regressors(story)}" * bool(last.slopes)
    either = [state + anchor * (state == "reverting") for state in last.between]
    head = f"{phrases.name_of(story)} could be {' or '.join(either)}{since}{_anchor(story, last)}."
    if not (halving := _halving(story, last)):
        return [head]
    if _gaps_close(last):
        return [head, f"Either way gaps close, and are halved {halving}."]
    return [head, f"If gaps close, they are halved {halving}."]


def _present(story: Story, era: Era) -> list[str]:
    first, last = era[0], era[-1]
    if last.state == "undecided":
        return _undecided(story, era)
    verb = "has been" if story._rejects else "seems to have been"
    seen = f", seen {phrases.when(story, first.found)}" if first.found and first.start > 1 else ""
    return [
        f"{phrases.name_of(story)} {verb} {last.state}{_state(story, last)} since "
        f"{phrases.start(story, first)} ({phrases.percent(last.probability)} sure{seen})"
        f"{_anchor(story, last)}{_pace(story, last)}."
    ]


def _jump(story: Story, episode: Episode, size: float) -> str:
    way, date = "up" if size > 0 else "down", phrases.when(story, episode.start)
    return f"It jumped {way} by {phrases.amount(story, size)} {date}."


def _gentler_shift(story: Story, episode: Episode, size: float) -> str:
    is_sure = (episode.change_probability or 0) >= SURE_CHANGE
    did, done = ("rose", "risen") if size > 0 else ("fell", "fallen")
    by = f" by {phrases.shift(story, episode)}"
    if episode.change == "trend":
        did = done = f"turned {'up' if size > 0 else 'down'}"
        by = ""
    verb = did if is_sure else f"may have {done}"
    whose = "The gap's" if episode.slopes and episode.change != "slope" else "Its"
    return f"{whose} {episode.change} {verb}{by} around {story._date(episode.start)}."


def _shift(story: Story) -> list[str]:
    """The last one, unless the series has jumped: then the largest jump."""
    shifts = [(each, each.jump) for each in story.episodes if each.jump]
    if jumps := [
        each for each in shifts if each[0].start in story._sudden and each[0].change == "level"
    ]:
        return [_jump(story, *max(jumps, key=lambda each: abs(each[1])))]
    return [_gentler_shift(story, *each) for each in shifts[-1:]]


def _past(story: Story, all_eras: Sequence[Era]) -> list[str]:
    """The latest earlier era that is named. A walk is the least news."""
    states = [era[0].state for era in all_eras]
    dull = {"undecided", "wandering"} if states[-1] == "wandering" else {"undecided"}
    named = [k for k, state in enumerate(states[:-1]) if state not in dull]
    if not named:
        return []
    k = max(named, key=lambda k: (states[k] != "wandering", k))
    first, last, following = all_eras[k][0], all_eras[k][-1], all_eras[k + 1][0]
    longest = max(all_eras[k], key=lambda each: each.end - each.start)
    span = f"from {phrases.start(story, first)} until {phrases.start(story, following)}"
    lines = [
        f"It {PAST[last.state]}{_state(story, last)} {span}"
        f"{_anchor(story, longest)}{_pace(story, longest)}."
    ]
    ended = last.slopes and last.state == "reverting"
    if ended and (following.change_probability or 0) >= SURE_CHANGE:
        lines.append("Then that relation ended.")
    return lines


def _hiding(story: Story) -> str:
    length = f"In {story._calendar.duration(story.observations)}"
    if story.slowest_found is None:
        return f"{length}, even instant reversion is hard to tell from wandering."
    slow = f"reversion with a half-life over {story._calendar.duration(story.slowest_found)}"
    if story.slowest_found < 0.75:
        slow = "all but the fastest reversion"
    return f"{length}, {slow} could be hiding."


def _certainty(story: Story) -> tuple[list[str], list[str]]:
    """What the p-value says, and what could be hiding."""
    p, names = f"(p = {story.p_value:.2g})", phrases.regressors(story)
    reverts = [each for each in story.episodes if each.state == "reverting"]
    in_question = [each for each in reverts if each.slopes or not names]
    reverting = "reverting" + f" to {names}" * bool(names)
    if names and story.state == "reverting" and not in_question:
        return [f"So it has no relation to {names} {p}."], []
    if story._method.assume == "reverting":
        if story._rejects:
            return [f"It has not been {reverting} throughout {p}."], []
        return [f"There is no clear sign that it stopped {reverting} {p}."], []
    if story._rejects:
        return [f"It was {reverting} at some time {p}."] * (not in_question), []
    if in_question:
        return [f"But chance cannot be ruled out {p}."], []
    if _gaps_close(story.episodes[-1]):
        return [f"A fixed {'relation' if names else 'level or trend'} is not shown {p}."], []
    return [f"There is no clear sign of {reverting} {p}."], [_hiding(story)]


def _ranked_sentences(story: Story) -> list[tuple[int, str]]:
    """In the order in which they are read, each with its rank. The highest is dropped first."""
    all_eras = eras(story)
    head, *if_so = _present(story, all_eras[-1])
    past = _past(story, all_eras)
    certainty, hiding = _certainty(story)
    count = len(story.episodes)
    ranks = [
        (0, [head]),
        (5, if_so),
        (4, past),
        (3, _shift(story)),
        (9, [f"There are {count} episodes in all."] * (count > 3)),
        (1, certainty),
        (8, hiding),
    ]
    return [(rank, sentence) for rank, group in ranks for sentence in group]


def sentences(story: Story) -> list[str]:
    """The answer, and then what most belongs with it."""
    if story.error:
        return [f"{phrases.name_of(story)} could not be judged.", story.error]
    return [sentence for _, sentence in _ranked_sentences(story)]


def _removed(story: Story) -> list[str]:
    if not story.periods:
        return []
    kind = "changing " * story._season_wanders
    if len(story.periods) > 1:
        return [
            f"{kind}seasons of {phrases.seasons(story)} observations were removed.".capitalize()
        ]
    return [f"A {kind}season of {phrases.seasons(story)} observations was removed."]


def series(story: Story) -> str:
    """What does not fit is dropped. All of it is in the result's attributes."""
    if story.error:
        return " ".join(sentences(story))
    horizon = story._method.horizon or math.inf
    is_beyond = story.observations - story.filled > horizon
    kept = [
        *_ranked_sentences(story),
        *((2, each) for each in story.warnings),
        *((6, each) for each in _removed(story)),
        *[(7, f"It is past its horizon of {horizon:,}.")] * is_beyond,
        *((10, each) for each in story.notices),
    ]
    while len(kept) > 1 and sum(len(text.split()) for _, text in kept) > MOST_WORDS:
        kept.remove(max(reversed(kept), key=lambda each: each[0]))
    return " ".join(text for _, text in kept)


def overall(stories: Sequence[Story]) -> str:
    good = [story for story in stories if not story.error]
    kind = "pairs" if any(each._subject != each.name for each in good) else "series"
    now = [_state_cell(each) for each in good]
    counts = [f"{now.count(state):,} {state}" for state in sorted(set(now))]
    return f"Of {len(good):,} {kind}" + (f", now: {phrases.listed(counts)}." if good else ".")


def _state_cell(story: Story) -> str:
    last = story.episodes[-1]
    by_itself = story.regressors and last.state == "reverting" and not last.slopes
    return last.state + " by itself" * bool(by_itself)


def cells(stories: Sequence[Story], adjusted: Mapping[Hashable, float]) -> list[list[str]]:
    """A heading and a row for each story, about its last episode."""
    related = any(story.regressors for story in stories)
    pace = ["half-life", *["slope"] * related]
    rows = [["series", "state", "sure", "since", *pace, "episodes", "p", "adjusted p", ""]]
    for story in stories:
        first, last = eras(story)[-1][0], story.episodes[-1]
        name = printable(story.name, 40)
        if story._subject != story.name:  # a long name must not hide its partner
            name = " on ".join(printable(n, 24) for n in (story._subject, *story.regressors))
        remarks = {
            "has a trend": last.trend,
            "has a shift": any(each.change in SHIFTS for each in story.episodes),
            f"season of {phrases.seasons(story)} removed": story.periods,
            "has a wild value": story.warnings,
        }
        rows.append(
            [
                name,
                _state_cell(story),
                "" if last.between else phrases.percent(last.probability),
                "the start" if first.start == 1 else story._date(first.start),
                "" if last.half_life is None else phrases.half_life(story, last.half_life),
                *[", ".join(phrases.slopes(last))] * related,
                str(len(story.episodes)),
                *(format_p(p or 0.0) for p in (story.p_value, adjusted[story.name])),
                ", ".join(text for text, holds in remarks.items() if holds),
            ]
        )
    return rows


def survey(ranked: Sequence[Story], adjusted: Mapping[Hashable, float], rows: int) -> str:
    """The first `rows` series as a table, and how to read it."""
    good = [story for story in ranked if not story.error]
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
