"""A timeline's answer, in at most 80 words. It says each thing once, in the field's terms."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxkpss.report import phrases
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import Episode

MOST_WORDS = 80
MOST_BUBBLES = 2  # whose dates are given
SURE_SHIFT = 0.8  # the probability from which a shift is stated without a hedge

TENSES = {
    "perfect": {"be": "has been", "have": "has had"},
    "hedged": {"be": "seems to have been", "have": "seems to have had"},
    "past": {"be": "was", "have": "had"},
}

Era = list[Episode]  # in one state, with shifts between them


def eras(timeline: Timeline) -> list[Era]:
    def kind(episode: Episode) -> tuple[str, bool]:
        return episode.state, episode.state == "reverting" and bool(episode.slopes)

    return [list(episodes) for _, episodes in itertools.groupby(timeline.episodes, kind)]


def _predicate(timeline: Timeline, state: str, is_related: bool) -> tuple[str, str]:
    """Its verb, "be" or "have", and the rest."""
    names = phrases.regressors(timeline)
    if state == "reverting":
        related = f"cointegrated with {names}"
        return "be", related if is_related else "stationary" + " by itself" * bool(names)
    if state == "wandering":
        return "have", f"no stable relation to {names}" if names else "a unit root"
    if state == "drifting":
        return (
            "have",
            f"a drifting gap to {names}" if is_related else "a drifting level under noise",
        )
    return "be", state


def _phrase(timeline: Timeline, episode: Episode, tense: str, state: str | None = None) -> str:
    """Such as "has been stationary"."""
    verb, rest = _predicate(timeline, state or episode.state, bool(episode.slopes))
    return f"{TENSES[tense][verb]} {rest}"


def _estimates(timeline: Timeline, episode: Episode, has_shifted: bool = False) -> str:
    """Its slopes, level or trend, and its half-life: ", with a level of 3 and a half-life of …"."""
    parts, is_stationary = [], episode.state in ("reverting", "undecided")
    if is_stationary and (slopes := phrases.slopes(episode)):
        parts.append(f"{'slopes' if len(slopes) > 1 else 'a slope'} of {phrases.listed(slopes)}")
    if episode.trend:
        parts.append(f"a trend that {phrases.trend(timeline, episode.trend)}")
    if not parts and episode.state in ("reverting", "constant"):
        level = "a level that is now" if has_shifted else "a level of"
        parts.append(f"{level} {phrases.level(timeline, episode)}")
    if episode.half_life is not None and math.isfinite(episode.half_life):
        parts.append(
            f"a half-life {'of ' * (episode.half_life >= phrases.INSTANT)}"
            f"{phrases.half_life(timeline, episode.half_life)}"
        )
    return f", with {phrases.listed(parts)}" * bool(parts)


def _undecided(timeline: Timeline, era: Era) -> list[str]:
    last, name = era[-1], phrases.name_of(timeline)
    assert last.between is not None
    since = f" since {phrases.start(timeline, era[0])}" * (era[0].start > 1)
    if timeline.too_coarse:
        return [f"{name} moves too seldom{since}: it is too coarse to tell its state."]
    one, other = (_phrase(timeline, last, "perfect", state) for state in last.between)
    subject = "the series" if name == "The series" else name
    opening = f"Since {phrases.start(timeline, era[0])}, it" if since else "It"
    head = f"{opening} is unclear whether {subject} {one} or {other}."
    estimates = _estimates(timeline, last)
    if "reverting" not in last.between or not estimates:
        return [head]
    state = "cointegrated" if last.slopes else "stationary"
    return [head, f"If {state}, it has {estimates.removeprefix(', with ')}."]


def _is_hedged(timeline: Timeline, last: Episode) -> bool:
    """Whether the p-value fails to back this state, which then gets no percentage."""
    if last.state == "reverting":
        is_in_question = bool(last.slopes) or not timeline.regressors
        return is_in_question and timeline.settings.assume == "walk" and not timeline.rejects
    has_no_contrast = not any(each.state == "reverting" for each in timeline.episodes)
    return last.state in ("wandering", "drifting") and has_no_contrast


def _present(timeline: Timeline, era: Era) -> list[str]:
    first, last = era[0], era[-1]
    if last.state == "undecided":
        return _undecided(timeline, era)
    is_hedged, is_constant = _is_hedged(timeline, last), last.state == "constant"
    remarks = [f"{phrases.percent(last.probability)} sure"] * (not is_hedged and not is_constant)
    if first.found and first.start > 1:
        remarks.append(f"seen {timeline.dates.when(first.found)}")
    state = _phrase(timeline, last, "hedged" if is_hedged else "perfect")
    since = phrases.start(timeline, last if is_constant else first)
    remark = f" ({', '.join(remarks)})" * bool(remarks)
    estimates = _estimates(timeline, last, has_shifted=len(era) > 1 and not is_constant)
    return [f"{phrases.name_of(timeline)} {state} since {since}{remark}{estimates}."]


def _jump(timeline: Timeline, episode: Episode, size: float) -> str:
    way, date = "up" if size > 0 else "down", timeline.dates.when(episode.start)
    return f"It jumped {way} by {phrases.amount(timeline, size)} {date}."


def _gentler_shift(timeline: Timeline, episode: Episode, size: float) -> str:
    is_sure = (episode.change_probability or 0) >= SURE_SHIFT
    did, done = ("rose", "risen") if size > 0 else ("fell", "fallen")
    by = f" by {phrases.shift(timeline, episode)}"
    if episode.change == "trend":
        did = done = f"turned {'up' if size > 0 else 'down'}"
        by = ""
    verb = did if is_sure else f"may have {done}"
    whose = "The gap's" if episode.slopes and episode.change != "slope" else "Its"
    dates, (earliest, latest) = timeline.dates, episode.start_interval
    when = (
        dates.when(episode.start) if earliest == latest else f"around {dates.date(episode.start)}"
    )
    return f"{whose} {episode.change} {verb}{by} {when}."


def _shift(timeline: Timeline) -> list[str]:
    """The last one, unless the series has jumped: then the largest jump."""
    shifts = [(each, each.jump) for each in timeline.episodes if each.jump]
    if jumps := [
        each for each in shifts if each[0].start in timeline.jumps and each[0].change == "level"
    ]:
        return [_jump(timeline, *max(jumps, key=lambda each: abs(each[1])))]
    count = [f"That is the last of {len(shifts)} shifts."] * (len(shifts) > 1)
    return [_gentler_shift(timeline, *each) for each in shifts[-1:]] + count


def _past(timeline: Timeline, all_eras: Sequence[Era]) -> list[str]:
    """The latest earlier era that is named. A walk is the least news."""
    states = [era[0].state for era in all_eras]
    dull = {"undecided", *{"wandering", "drifting"} & {states[-1]}}
    named = [k for k, state in enumerate(states[:-1]) if state not in dull]
    if not named:
        return []
    k = max(named, key=lambda k: (states[k] != "wandering", k))
    first, last, following = all_eras[k][0], all_eras[k][-1], all_eras[k + 1][0]
    longest = max(all_eras[k], key=lambda each: each.end - each.start)
    span = f"from {phrases.start(timeline, first)} until {phrases.start(timeline, following)}"
    return [f"It {_phrase(timeline, last, 'past')} {span}{_estimates(timeline, longest)}."]


def _hiding(timeline: Timeline) -> str:
    duration = timeline.dates.calendar.duration
    length = f"In {duration(timeline.observations)}"
    if timeline.slowest_found is None:
        return f"{length}, even the fastest mean reversion is often missed."
    slow = f"mean reversion with a half-life over {duration(timeline.slowest_found)}"
    if timeline.slowest_found < phrases.INSTANT:
        slow = "all but the fastest mean reversion"
    return f"{length}, {slow} could be hiding."


def _certainty(timeline: Timeline) -> tuple[list[str], list[str]]:
    """What the p-value says, and what could be hiding."""
    p, names = f"(p = {timeline.p_value:.2g})", phrases.regressors(timeline)
    reverts = [each for each in timeline.episodes if each.state == "reverting"]
    in_question = [each for each in reverts if each.slopes or not names]
    noun = "cointegration" if names else "stationarity"
    if timeline.too_coarse:
        return [], []
    if timeline.settings.assume == "reverting":
        verb = "is rejected" if timeline.rejects else "is not rejected"
        return [f"{noun.capitalize()} throughout {verb} {p}."], []
    if timeline.rejects:
        undated = f"There is evidence of cointegration at some time that cannot be dated {p}."
        return [undated if names else f"A unit root throughout is rejected {p}."] * (
            not in_question
        ), []
    if in_question:
        return [f"But chance cannot be ruled out {p}."], []
    if names and timeline.state == "reverting":
        return [f"So it is not cointegrated with {names} {p}."], []
    is_slow = "wandering" in (timeline.episodes[-1].between or [timeline.state])
    return [f"There is no clear evidence of {noun} {p}."], [_hiding(timeline)] * is_slow


def _other_tests(timeline: Timeline) -> list[str]:
    """What they find, where we are undecided and they agree."""
    names = ["engle_granger"] if timeline.regressors else ["adf", "dfgls"]
    if timeline.state != "undecided" or not all(name in timeline.tests for name in names):
        return []
    rejections = {timeline.tests[name].p_value <= timeline.settings.alpha for name in names}
    if len(rejections) > 1:
        return []
    finding = {
        ("adf", True): "ADF and DF-GLS both find it stationary",
        ("adf", False): "neither ADF nor DF-GLS rejects a unit root",
        ("engle_granger", True): "Engle-Granger finds cointegration",
        ("engle_granger", False): "Engle-Granger finds no cointegration",
    }[names[0], rejections.pop()]
    return [f"Over the whole series, {finding}."]


def bubbles(timeline: Timeline) -> list[tuple[int, int]]:
    """Where GSADF rejects, its episodes; or its peak, if none lasts long enough."""
    test = timeline.tests.get("gsadf")
    if test is None or test.p_value > timeline.settings.alpha:
        return []
    peak = int(np.nanargmax(test.backward)) + 1
    return list(test.episodes) or [(peak, peak)]


def _bubbles(timeline: Timeline) -> list[str]:
    found, date = bubbles(timeline), timeline.dates.date
    longest = sorted(sorted(found, key=lambda span: span[0] - span[1])[:MOST_BUBBLES])
    spans = [
        f"from {date(first)} to {date(last)}" if last > first else timeline.dates.when(first)
        for first, last in longest
    ]
    spans += ["at other times"] * (len(found) > len(longest))
    return [f"GSADF finds it explosive {phrases.listed(spans)}."] * bool(found)


def _ranked_sentences(timeline: Timeline) -> list[tuple[int, str]]:
    """In the order in which they are read, each with its rank. The highest is dropped first."""
    all_eras = eras(timeline)
    head, *if_so = _present(timeline, all_eras[-1])
    past, shift = _past(timeline, all_eras), _shift(timeline)
    certainty, hiding = _certainty(timeline)
    count, is_latest = len(timeline.episodes), len(all_eras[-1]) > 1
    ranks = [
        (0, [head]),
        (5, if_so),
        (3, shift * is_latest),
        (4, past),
        (3, shift * (not is_latest)),
        (9, [f"There are {count} episodes in all."] * (len(all_eras) > 3)),
        (1, certainty),
        (1, _other_tests(timeline)),
        (1, _bubbles(timeline)),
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
