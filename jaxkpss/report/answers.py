"""Timelines in plain words: at most 80 a series, and none that needs statistics."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence

from jaxkpss.core.text import aligned, printable
from jaxkpss.report import phrases
from jaxkpss.report.phrases import format_p
from jaxkpss.report.summaries import listing
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import SHIFTS, Episode

MOST_WORDS = 80
SURE_CHANGE = 0.8  # the probability from which a relation is said to have ended
PAST = {"reverting": "reverted", "drifting": "drifted", "wandering": "wandered"}
PAST |= {"explosive": "was explosive"}

Era = list[Episode]  # in one state, with shifts between them


def eras(timeline: Timeline) -> list[Era]:
    def kind(episode: Episode) -> tuple[str, bool]:
        return episode.state, episode.state == "reverting" and bool(episode.slopes)

    return [list(episodes) for _, episodes in itertools.groupby(timeline.episodes, kind)]


def _state(timeline: Timeline, episode: Episode) -> str:
    """What follows its verb: " to Brent"."""
    if not timeline.regressors or episode.state not in ("reverting", "wandering"):
        return ""
    if episode.state == "wandering":
        return f" away from {phrases.regressors(timeline)}"
    return f" to {phrases.regressors(timeline)}" if episode.slopes else " by itself"


def _anchor(timeline: Timeline, episode: Episode) -> str:
    """Its slopes, its level or its trend."""
    trend = phrases.trend(timeline, episode.trend) if episode.trend else ""
    if episode.state == "drifting":
        return ", around a level that creeps" + f" and {trend}" * bool(trend)
    if episode.state == "reverting" and episode.slopes:
        slopes = phrases.slopes(episode)
        text = f", with {'slopes' if len(slopes) > 1 else 'a slope'} of {phrases.listed(slopes)}"
        return text + f" and a trend that {trend}" * bool(trend)
    if trend:
        return f", {'to' if episode.state == 'reverting' else 'with'} a trend that {trend}"
    return f", to a level of {phrases.level(timeline, episode)}" * (episode.state == "reverting")


def _halving(timeline: Timeline, episode: Episode) -> str:
    if episode.half_life is None or math.isinf(episode.half_life):
        return ""
    return "in " * (episode.half_life >= 0.75) + phrases.half_life(timeline, episode.half_life)


def _pace(timeline: Timeline, episode: Episode) -> str:
    halving = _halving(timeline, episode)
    return f", halving a gap {halving}" * bool(halving)


def _gaps_close(episode: Episode) -> bool:
    return set(episode.between or [episode.state]) <= {"reverting", "drifting"}


def _undecided(timeline: Timeline, era: Era) -> list[str]:
    last = era[-1]
    assert last.between is not None
    since = f" since {phrases.start(timeline, era[0])}" * (era[0].start > 1)
    anchor = f" to {phrases.regressors(timeline)}" * bool(last.slopes)
    either = [state + anchor * (state == "reverting") for state in last.between]
    head = f"{phrases.name_of(timeline)} could be {' or '.join(either)}"
    head += f"{since}{_anchor(timeline, last)}."
    if not (halving := _halving(timeline, last)):
        return [head]
    if _gaps_close(last):
        return [head, f"Either way gaps close, and are halved {halving}."]
    return [head, f"If gaps close, they are halved {halving}."]


def _present(timeline: Timeline, era: Era) -> list[str]:
    first, last = era[0], era[-1]
    if last.state == "undecided":
        return _undecided(timeline, era)
    verb = "has been" if timeline.rejects else "seems to have been"
    seen = f", seen {timeline.dates.when(first.found)}" if first.found and first.start > 1 else ""
    return [
        f"{phrases.name_of(timeline)} {verb} {last.state}{_state(timeline, last)} since "
        f"{phrases.start(timeline, first)} ({phrases.percent(last.probability)} sure{seen})"
        f"{_anchor(timeline, last)}{_pace(timeline, last)}."
    ]


def _jump(timeline: Timeline, episode: Episode, size: float) -> str:
    way, date = "up" if size > 0 else "down", timeline.dates.when(episode.start)
    return f"It jumped {way} by {phrases.amount(timeline, size)} {date}."


def _gentler_shift(timeline: Timeline, episode: Episode, size: float) -> str:
    is_sure = (episode.change_probability or 0) >= SURE_CHANGE
    did, done = ("rose", "risen") if size > 0 else ("fell", "fallen")
    by = f" by {phrases.shift(timeline, episode)}"
    if episode.change == "trend":
        did = done = f"turned {'up' if size > 0 else 'down'}"
        by = ""
    verb = did if is_sure else f"may have {done}"
    whose = "The gap's" if episode.slopes and episode.change != "slope" else "Its"
    return f"{whose} {episode.change} {verb}{by} around {timeline.dates.date(episode.start)}."


def _shift(timeline: Timeline) -> list[str]:
    """The last one, unless the series has jumped: then the largest jump."""
    shifts = [(each, each.jump) for each in timeline.episodes if each.jump]
    if jumps := [
        each for each in shifts if each[0].start in timeline.jumps and each[0].change == "level"
    ]:
        return [_jump(timeline, *max(jumps, key=lambda each: abs(each[1])))]
    return [_gentler_shift(timeline, *each) for each in shifts[-1:]]


def _past(timeline: Timeline, all_eras: Sequence[Era]) -> list[str]:
    """The latest earlier era that is named. A walk is the least news."""
    states = [era[0].state for era in all_eras]
    dull = {"undecided", "wandering"} if states[-1] == "wandering" else {"undecided"}
    named = [k for k, state in enumerate(states[:-1]) if state not in dull]
    if not named:
        return []
    k = max(named, key=lambda k: (states[k] != "wandering", k))
    first, last, following = all_eras[k][0], all_eras[k][-1], all_eras[k + 1][0]
    longest = max(all_eras[k], key=lambda each: each.end - each.start)
    span = f"from {phrases.start(timeline, first)} until {phrases.start(timeline, following)}"
    lines = [
        f"It {PAST[last.state]}{_state(timeline, last)} {span}"
        f"{_anchor(timeline, longest)}{_pace(timeline, longest)}."
    ]
    ended = last.slopes and last.state == "reverting"
    if ended and (following.change_probability or 0) >= SURE_CHANGE:
        lines.append("Then that relation ended.")
    return lines


def _hiding(timeline: Timeline) -> str:
    length = f"In {timeline.dates.calendar.duration(timeline.observations)}"
    if timeline.slowest_found is None:
        return f"{length}, even instant reversion is hard to tell from wandering."
    half_life = timeline.dates.calendar.duration(timeline.slowest_found)
    slow = f"reversion with a half-life over {half_life}"
    if timeline.slowest_found < 0.75:
        slow = "all but the fastest reversion"
    return f"{length}, {slow} could be hiding."


def _certainty(timeline: Timeline) -> tuple[list[str], list[str]]:
    """What the p-value says, and what could be hiding."""
    p, names = f"(p = {timeline.p_value:.2g})", phrases.regressors(timeline)
    reverts = [each for each in timeline.episodes if each.state == "reverting"]
    in_question = [each for each in reverts if each.slopes or not names]
    reverting = "reverting" + f" to {names}" * bool(names)
    if names and timeline.state == "reverting" and not in_question:
        return [f"So it has no relation to {names} {p}."], []
    if timeline.settings.assume == "reverting":
        if timeline.rejects:
            return [f"It has not been {reverting} throughout {p}."], []
        return [f"There is no clear sign that it stopped {reverting} {p}."], []
    if timeline.rejects:
        return [f"It was {reverting} at some time {p}."] * (not in_question), []
    if in_question:
        return [f"But chance cannot be ruled out {p}."], []
    if _gaps_close(timeline.episodes[-1]):
        return [f"A fixed {'relation' if names else 'level or trend'} is not shown {p}."], []
    return [f"There is no clear sign of {reverting} {p}."], [_hiding(timeline)]


def _ranked_sentences(timeline: Timeline) -> list[tuple[int, str]]:
    """In the order in which they are read, each with its rank. The highest is dropped first."""
    all_eras = eras(timeline)
    head, *if_so = _present(timeline, all_eras[-1])
    past = _past(timeline, all_eras)
    certainty, hiding = _certainty(timeline)
    count = len(timeline.episodes)
    ranks = [
        (0, [head]),
        (5, if_so),
        (4, past),
        (3, _shift(timeline)),
        (9, [f"There are {count} episodes in all."] * (count > 3)),
        (1, certainty),
        (8, hiding),
    ]
    return [(rank, sentence) for rank, group in ranks for sentence in group]


def sentences(timeline: Timeline) -> list[str]:
    """The answer, and then what most belongs with it."""
    if timeline.error:
        return [f"{phrases.name_of(timeline)} could not be judged.", timeline.error]
    return [sentence for _, sentence in _ranked_sentences(timeline)]


def _removed(timeline: Timeline) -> list[str]:
    if not timeline.periods:
        return []
    kind = "changing " * timeline.season_changes
    if len(timeline.periods) > 1:
        return [
            f"{kind}seasons of {phrases.seasons(timeline)} observations were removed.".capitalize()
        ]
    return [f"A {kind}season of {phrases.seasons(timeline)} observations was removed."]


def series(timeline: Timeline) -> str:
    """What does not fit is dropped. All of it is in the result's attributes."""
    if timeline.error:
        return " ".join(sentences(timeline))
    horizon = timeline.settings.horizon or math.inf
    is_beyond = timeline.observations - timeline.filled > horizon
    kept = [
        *_ranked_sentences(timeline),
        *((2, each) for each in timeline.warnings),
        *((6, each) for each in _removed(timeline)),
        *[(7, f"It is past its horizon of {horizon:,}.")] * is_beyond,
        *((10, each) for each in timeline.notices),
    ]
    while len(kept) > 1 and sum(len(text.split()) for _, text in kept) > MOST_WORDS:
        kept.remove(max(reversed(kept), key=lambda each: each[0]))
    return " ".join(text for _, text in kept)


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
                "" if last.between else phrases.percent(last.probability),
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
