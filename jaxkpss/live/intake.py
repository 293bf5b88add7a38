"""Whether a series takes a row in. Any other is known already, or gives an event."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxkpss.core.text import quoted
from jaxkpss.io import spacing, stamps, summer
from jaxkpss.io.samples import Problem, Sample
from jaxkpss.io.stamps import Stamp
from jaxkpss.live import moves, pace, seen
from jaxkpss.live.ledger import Ledger, Summary, mark_of
from jaxkpss.live.track import Track, Troubles

CALENDAR = 24  # times kept to tell the calendar by; enough to span a weekend
FEW_TIMES = 4  # and where gaps are allowed
LEAP = 20  # a step this many times the usual one may be a mistyped time
PROBATION = 3  # samples from a leap on, up to which it can be taken back
DEAD = 20  # rows without a value, from a series' first on, that make an error
FIRST_ROWS = 3  # of a file or a series, which show its form


class Rules(NamedTuple):
    log: bool = False
    restart: bool = False
    skip: bool = False  # missing values
    halts: bool = False  # at the first row that is refused, as a feed of one series does
    gaps: bool = True  # whether times may be uneven
    file: int = 0  # how often the feed's file has been replaced
    rotated: bool = False  # whether the one before was found, and read to its end


class Note(NamedTuple):
    """Its kind is "answer", "event" or "halt"; or, for staleness, "heard" or "recount"."""

    order: int  # of the sample that it is about, in its batch
    kind: str
    content: Any


def stored_form(time: Stamp | None) -> str | None:
    return None if time is None else "number" if time.local is None else "date"


def _is_even(times: Sequence[Stamp]) -> bool:
    steps = {b.point - a.point for a, b in itertools.pairwise(times)}
    return len(steps) < 2 or spacing.is_even(stamps.as_times(times))


class Intake:
    """It changes copies of the track and the troubles, which its caller may then keep."""

    def __init__(self, name: Hashable, track: Track, troubles: Troubles, rules: Rules) -> None:
        self.name, self.rules = name, rules
        self.track, self.troubles = track.snapshot(), dataclasses.replace(troubles)
        self.notes: list[Note] = []
        self._has_erred = self._is_halted = False
        self._taken: Stamp | None = None  # the time of the row before, if it has just been taken

    def note(self, kind: str, content: Any) -> None:
        self.notes.append(Note(self._order, kind, content))

    def event(self, event: str, message: str, note: str = "event", **more: Any) -> None:
        label = self.sample.time and self.sample.time.label
        head = {"series": self.name, "time": label, "event": event, "message": message}
        self.note(note, head | more)

    def refuse(self, problem: Problem) -> None:
        """A feed need not halt for its past, which no later row depends on."""
        self._is_halted = self.rules.halts and problem.kind not in ("history", "dead")
        if self._is_halted or self.troubles.is_news(self.sample, problem):
            cure = "a new state" if self.rules.halts else "the series again with --reset"
            self.troubles.error, self._has_erred = problem.text.replace("{anew}", cure), True
            note = "halt" if self._is_halted else "event"
            self.event("error", self.troubles.error, note, line=self.sample.row)

    # Rows whose times are not new.

    def _is_known(self, sample: Sample) -> bool | None:
        """Whether this very row was taken in. None if that can no longer be told."""
        time, last = sample.time, self.track.time
        if time is None or last is None or stored_form(time) != stored_form(last):
            return False
        if time.point == last.point and sample.values == self.track.values:
            return True
        reach = pace.HOUR * pace.may_change(time, summer.GOES_BACK)
        known = self.track.ledger.has(time.point, mark_of(time.point, sample.values), reach)
        if known is None and (
            time.point == last.point or not seen.holds(self.track.runs, time.point)
        ):
            return False
        return known

    def _check_distant_past(self, time: Stamp) -> None:
        """Rows without marks of their own are checked together, if they all come again."""
        track, dropped = self.track, self.track.ledger.dropped
        if dropped and time.point == dropped.first:
            track.again = Summary(time.point)
        if dropped and track.again:
            track.again = track.again.added(mark_of(time.point, self.sample.values))
            if track.again.size == dropped.size:
                differ, track.again = track.again != dropped, None
                if differ:
                    self.refuse(self._revised(f"some rows up to {quoted(time.label)} differ"))

    @staticmethod
    def _revised(what: str) -> Problem:
        return Problem(
            "history",
            f"{what} from what was taken in: revised, late, or from a counter that began again. A "
            "chart cannot go back, so the old values stand. To use the new ones, begin {anew}.",
        )

    def _is_hour_again(self, time: Stamp) -> bool:
        """Whether it is in the second pass of an hour that a local clock repeats."""
        last = self.track.time
        if last is None or time.point > last.point or not self.track.pace.goes_back(last, time):
            return False
        # Straight after a new row, it is new even if it has the value of the first pass.
        follows = self._taken is not None and (self._taken is last or self._taken < time)
        return follows or self._is_known(self.sample) is False

    def _counts_again(self, coming: Sequence[Sample]) -> bool:
        """Whether these first rows of a new file are numbered from the start."""
        last = self.track.time
        timed = [(each.time, each) for each in coming if each.time and not each.problem]
        if last is None or not timed or pace.days(last) or stored_form(timed[0][0]) != "number":
            return False
        others = sum(t.point <= last.point and self._is_known(each) is False for t, each in timed)
        return 2 * others > len(timed) and (self.rules.rotated or timed[0][0].point <= stamps.UNIT)

    # Times that leap ahead.

    def _leaps(self, time: Stamp) -> bool:
        """The first step may be one too, for all that is known."""
        points = [each.point for each in (*self.track.times[-FEW_TIMES:], time)]
        steps = [b - a for a, b in itertools.pairwise(points)]
        return bool(steps) and steps[-1] > LEAP * max(steps[:-1], default=0)

    def _shows_slip(self, time: Stamp) -> bool:
        """Whether it goes on from before the last leap, which must then be mistyped."""
        track, earlier = self.track, self.track.undo
        if earlier is None or earlier.time is None:
            return False
        landing = track.times[earlier.t - track.t :][0]
        return 0 < LEAP * (time.point - earlier.time.point) < landing.point - time.point

    def _take_back(self) -> None:
        """Undoes a leap. That is no error if the sample is that row, with its time corrected."""
        wrong, earlier = self.track, self.track.undo
        assert earlier is not None and earlier.time is not None
        dropped = wrong.times[earlier.t - wrong.t :]
        self.track = earlier.snapshot()
        self.troubles.dropped |= {each.point for each in dropped}
        self.note("heard", (self.name, earlier.time))
        text = (
            f"the time {quoted(dropped[0].label)} before it must have been mistyped, and what came "
            "from there on was taken out of the state again."
        )
        if len(dropped) == 1 and wrong.values == self.sample.values:
            self.event("warning", f"At line {self.sample.row:,}, {text}", t=earlier.t)
        else:
            self.refuse(Problem("leap", text + " Correct it, and run again." * self.rules.halts))

    # New rows.

    def _objection(self, time: Stamp | None) -> Problem | None:
        """Why a row that is not known cannot be the next one."""
        track, last = self.track, self.track.time
        if stored_form(time) != stored_form(last) and (last or track.t >= FIRST_ROWS):
            kind = "no time" if last is None else f"a time like {quoted(last.label)}"
            return Problem("form", f"the lines before it had {kind}. Keep to one form.")
        if time is None or last is None:
            return None
        if time.point == last.point:
            was, now = (", ".join(map(repr, each)) for each in (track.values, self.sample.values))
            return Problem(
                "history" if self.troubles.streak == "history" else "revision",
                f"the value for {quoted(last.label)} was {was} and is now {now}. A chart cannot "
                "take a revision: restore it, or begin {anew}.",
            )
        if time.point < last.point and seen.holds(track.runs, time.point):
            return self._revised(f"the row for {quoted(time.label)} differs")
        if time.point < last.point:
            return Problem(
                "late",
                f"{quoted(time.label)} has not been seen, but {quoted(last.label)} has, and a "
                "chart cannot go back. Put the rows in time order, with no time mistyped, and "
                "begin {anew}.",
            )
        if self.rules.gaps or _is_even([*track.times, time]):
            return None
        if track.pace.passage(last, time).is_pause:
            return None
        return Problem(
            "gap",
            f"there is a gap in time, or an uneven step: {quoted(time.label)} follows "
            f"{quoted(last.label)}. Supply what is missing, or pass --uneven to go on.",
        )

    def _move_to(self, time: Stamp) -> int:
        """Gives the steps that have passed."""
        track, rules = self.track, self.rules
        if self._leaps(time):
            track.undo = None  # one leap at a time
            track.undo = track.snapshot()
        passage = track.pace.passage(track.time, time)
        track.pace = track.pace.after(track.time, time)

        # A gap that was let pass must not be held against later rows.
        must_check = rules.halts and (rules.gaps or passage.is_pause)
        earlier = () if must_check and not _is_even([*track.times, time]) else track.times
        kept = CALENDAR if rules.halts or track.t <= moves.FIRST_LOOK else FEW_TIMES
        track.times = (*earlier[1 - kept :], time)
        track.runs = seen.added(track.runs, time.point)
        self.note("heard", (self.name, time, passage.is_pause))
        return passage.steps

    def _is_skipped(self, problem: Problem) -> bool:
        """A series that is dead from its first row has no time to go stale by, so it is counted."""
        track, is_missing = self.track, problem.kind == "missing" and self.rules.skip
        if not is_missing and problem.kind != "absent":
            return False
        track.missed += not track.values or (is_missing and self.sample.time is None)
        if not track.values and track.missed == DEAD:
            self.refuse(Problem("dead", f"it has had no reading in {DEAD} rows. Check its source."))
        return True

    def _is_passed_over(self, time: Stamp | None) -> bool:
        """For a row that needs no word: a missing value, or one that has come before."""
        sample, last = self.sample, self.track.time
        if sample.problem is not None:
            return self._is_skipped(sample.problem)
        if time is None or last is None:
            return False
        if time.point > last.point:
            was_dropped = time.point in self.troubles.dropped and self._leaps(time)
            return was_dropped and not self.rules.halts
        if (known := self._is_known(sample)) is not False:
            self.troubles.streak = None
        if known is None:
            self._check_distant_past(time)
        return known is not False

    def _begin_file(self, coming: Sequence[Sample]) -> bool:
        """At the series' first row in a new file. Says whether its times begin again."""
        track, time = self.track, self.sample.time
        track.file = self.rules.file
        if self._counts_again(coming):
            track.times, track.runs, track.ledger, track.undo = (), (), Ledger(), None
            self.note("recount", None)
            self.event("warning", "The rows are numbered from the start again, and go on as new.")
            return True
        if not self.rules.rotated and track.pace.passage(track.time, time).steps > 1:
            text = (
                f"The file was replaced, and any rows that it had after {quoted(track.label)} are"
            )
            self.event("warning", f"{text} lost. Let a rotated file stay in its folder.")
        return False

    def arrivals(self, samples: Sequence[tuple[int, Sample]]) -> Iterator[bool]:
        """Stops at each sample that may come next, until it has been taken or refused.

        It says whether the sample is in an hour that comes for the second time.
        """
        for k, (self._order, self.sample) in enumerate(samples):
            if self._is_halted:
                return
            time, problem = self.sample.time, self.sample.problem
            is_first = self.track.file != self.rules.file and problem is None
            is_anew = is_first and self._begin_file([s for _, s in samples[k : k + FIRST_ROWS]])
            is_again = problem is None and time is not None and self._is_hour_again(time)
            self._taken = None
            if is_anew or is_again:
                yield is_again
            elif not self._is_passed_over(time):
                if problem is None and time is not None and self._shows_slip(time):
                    self._take_back()
                if self._is_halted:
                    return
                if problem := problem or self._objection(time):
                    self.refuse(problem)
                else:
                    yield False

    def take(self, is_hour_again: bool) -> int:
        """Moves on to the sample, and gives the steps that have passed."""
        track, (_, _, time, values, *_), passed = self.track, self.sample, 1
        if track.undo is not None and (track.t - track.undo.t >= PROBATION or is_hour_again):
            track.undo = None
        if time is not None:
            passed = 1 if is_hour_again else self._move_to(time)
            mark = mark_of(time.point, values)
            track.ledger = track.ledger.added(track.times[-1].point, mark)
        track.missed *= bool(track.values)
        track.values, self.troubles.streak = values, None
        self._taken = time
        self.troubles.error = self.troubles.error if self._has_erred else None
        return passed
