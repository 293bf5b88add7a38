"""One series of a feed: where it stands, and whether a sample may follow."""

import copy
import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxkpss.core.text import quoted
from jaxkpss.engine.packed import Packed
from jaxkpss.io import spacing, stamps
from jaxkpss.io.samples import Problem, Sample
from jaxkpss.io.stamps import Stamp
from jaxkpss.live import seen

CALENDAR = 24  # times kept to tell the calendar by; enough to span a weekend
PACE = 4  # and where gaps are allowed
LEAP = 20  # a step this many times the usual one may be a mistyped time
PROBATION = 3  # samples from a leap on, up to which it can be taken back
MOVES = 32  # steps kept to tell a wild one by
_STORED = (
    "before",
    "signal",
    "statistic",
    "reverting",
    "runs",
    "times",
    "values",
    "moves",
    "warned",
)


@dataclass
class Troubles:
    """What has gone wrong, and been told, so that a feed that is sent again tells nothing twice."""

    error: str | None = None  # it stands until a later batch brings a good sample
    streak: str | None = None  # the kind of the last sample's problem
    told: frozenset[int] = frozenset()  # a checksum of each sample that began a streak
    dropped: frozenset[int] = frozenset()  # the times that were taken back

    def stored(self) -> dict[str, Any]:
        sets = {"told": sorted(self.told), "dropped": sorted(self.dropped)}
        return {"error": self.error, "streak": self.streak, **sets}

    @classmethod
    def of(cls, parts: dict[str, Any]) -> "Troubles":
        return cls(
            parts["error"], parts["streak"], *(frozenset(parts[k]) for k in ("told", "dropped"))
        )

    def is_news(self, sample: Sample, problem: Problem) -> bool:
        where = sample.row if sample.time is None else sample.time.point
        key = zlib.crc32(ascii((where, problem.kind, sample.problem or sample.values)).encode())
        news, self.streak = self.streak != problem.kind and key not in self.told, problem.kind
        if news:
            self.told |= {key}
        return news


@dataclass
class Track:
    """Each field is replaced, and not changed in place, so a shallow copy is a snapshot."""

    now: Packed
    before: int = 0  # observations before the last restart
    signal: int | None = None
    statistic: float | None = None
    reverting: bool = False
    runs: seen.Runs = ()
    times: tuple[Stamp, ...] = ()  # the latest
    values: tuple[float, ...] = ()  # of the last sample, as they came
    moves: tuple[tuple[float, ...], ...] = ()  # the latest steps of each of them
    warned: dict[str, Any] = field(default_factory=dict)  # the standing warnings
    undo: "Track | None" = None  # as it was before a leap

    def stored(self, memories: list[Packed]) -> dict[str, Any]:
        """Its memory is added to `memories`, and stands here by its place."""
        memories.append(self.now)
        parts = {"memory": len(memories) - 1, **{name: getattr(self, name) for name in _STORED}}
        return {**parts, "undo": self.undo and self.undo.stored(memories)}

    @classmethod
    def of(cls, parts: dict[str, Any], memories: Sequence[Packed]) -> "Track":
        own = {name: parts[name] for name in _STORED}
        own["times"] = tuple(Stamp(*each) for each in own["times"])
        undo = parts["undo"] and cls.of(parts["undo"], memories)
        return cls(memories[parts["memory"]], **own, undo=undo)

    @property
    def t(self) -> int:
        return self.before + self.now.t

    @property
    def time(self) -> Stamp | None:
        return self.times[-1] if self.times else None

    @property
    def label(self) -> Any:
        return self.times[-1].label if self.times else None

    def snapshot(self) -> "Track":
        other = copy.copy(self)
        if self.now.ring is not None:
            other.now = self.now._replace(ring=self.now.ring.copy())
        return other

    def has_seen(self, sample: Sample) -> bool:
        time, last = sample.time, self.time
        if time is None or last is None or _form(time) != _form(last):
            return False
        if time.point == last.point:
            return sample.values == self.values
        return seen.holds(self.runs, time.point)

    def shows_leap(self, sample: Sample) -> bool:
        """Whether the sample goes on from before the last leap, which must then be a slip."""
        if self.undo is None or sample.time is None or self.undo.time is None:
            return False
        landing, point = self.times[self.undo.t - self.t :][0], sample.time.point
        return 0 < LEAP * (point - self.undo.time.point) < landing.point - point

    def objection(self, sample: Sample, gaps: bool) -> Problem | None:
        """Why a sample that was not seen cannot be the next one."""
        time, last = sample.time, self.time
        if self.t and _form(time) != _form(last):
            kind = "no time" if last is None else f"a time like {quoted(last.label)}"
            return Problem("form", f"the lines before it had {kind}. Keep to one form.")
        if time is None or last is None:
            return None
        if time.point == last.point:
            was, now = (", ".join(map(repr, each)) for each in (self.values, sample.values))
            return Problem(
                "revision",
                f"the value for {quoted(last.label)} was {was} and is now {now}. A chart cannot "
                "take a revision: restore it, or begin {anew}.",
            )
        if time.point < last.point:
            return Problem(
                "late",
                f"{quoted(time.label)} has not been seen, but {quoted(last.label)} has, and a "
                "chart cannot go back. Put the rows in time order, with no time mistyped, and "
                "begin {anew}.",
            )
        if not gaps and not self.is_even(time):
            return Problem(
                "gap",
                f"there is a gap in time, or an uneven step: {quoted(time.label)} follows "
                f"{quoted(last.label)}. Supply what is missing, or pass --uneven to go on.",
            )
        return None

    def leaps(self, time: Stamp) -> bool:
        """The first step may be one too, for all that is known."""
        points = [each.point for each in (*self.times[-PACE:], time)]
        steps = [b - a for a, b in itertools.pairwise(points)]
        return bool(steps) and steps[-1] > LEAP * max(steps[:-1], default=0)

    def is_even(self, time: Stamp) -> bool:
        steps = {b.point - a.point for a, b in itertools.pairwise((*self.times, time))}
        return len(steps) < 2 or spacing.irregular(stamps.as_times([*self.times, time])) is None

    def follow(self, sample: Sample, calendar: bool, gaps: bool) -> bool:
        """Moves on to the sample's time. With a `calendar`, says whether that was an even step."""
        time, even = sample.time, True
        if self.undo is not None and self.t - self.undo.t >= PROBATION:
            self.undo = None
        if time is not None:
            if self.leaps(time):
                self.undo = None  # one leap at a time
                self.undo = self.snapshot()
            # A gap that was let pass must not be held against later samples.
            even = not (calendar and gaps) or self.is_even(time)  # else `objection` has checked
            self.times = (*self.times[1 - (CALENDAR if calendar else PACE) :] * even, time)
            self.runs = seen.added(self.runs, time.point)
        self.values = sample.values
        return even


def _form(time: Stamp | None) -> str | None:
    return None if time is None else "number" if time.local is None else "date"
