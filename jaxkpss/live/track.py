"""Where one series of a feed stands."""

import copy
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxkpss.engine.packed import Packed
from jaxkpss.io.samples import Problem, Sample
from jaxkpss.io.stamps import Stamp
from jaxkpss.live import seen
from jaxkpss.live.ledger import Ledger, Summary
from jaxkpss.live.moves import Repeats, Steps, Wild
from jaxkpss.live.pace import Pace
from jaxkpss.live.steady import Sums

_PLAIN = (
    "before", "signal", "statistic", "reverting", "runs",
    "values", "moves", "warned", "file", "missed", "signals", "normal", "learnt",
)  # fmt: skip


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

    now: Packed  # the chart's memory
    before: int = 0  # observations that are not in it: before a restart, or while frozen
    signal: int | None = None
    signals: int = 0  # how many it has given
    normal: int = 0  # rows in a row, since its signal, that were within its band
    learnt: dict[str, Any] = field(default_factory=dict)  # of it, by its chart
    statistic: float | None = None
    reverting: bool = False
    extras: dict[str, Any] = field(default_factory=dict)  # that its chart shows
    warned: dict[str, Any] = field(default_factory=dict)  # the standing warnings

    times: tuple[Stamp, ...] = ()  # the latest
    values: tuple[float, ...] = ()  # of the last sample, as they came
    runs: seen.Runs = ()
    ledger: Ledger = Ledger()  # noqa: RUF009
    again: Summary | None = None  # of old rows that are being sent again; it is not stored
    pace: Pace = Pace()  # noqa: RUF009
    file: int = 0  # the number of the file that its last row was in
    undo: "Track | None" = None  # as it was before a leap in time

    moves: tuple[Steps, ...] = ()  # the latest steps of each of the values
    wild: Wild | None = None
    repeats: Repeats = Repeats()  # noqa: RUF009
    missed: int = 0  # steps since the chart last took one, of which no gap in the times tells
    sums: Sums | None = None

    def stored(self, memories: list[Packed]) -> dict[str, Any]:
        """Its memory is added to `memories`, and stands here by its place."""
        memories.append(self.now)
        return {
            "memory": len(memories) - 1,
            **{name: getattr(self, name) for name in (*_PLAIN, "times", "pace", "wild", "repeats")},
            **self.extras,
            "ledger": self.ledger.stored(),
            "sums": self.sums and self.sums.stored(),
            "undo": self.undo and self.undo.stored(memories),
        }

    @classmethod
    def of(cls, parts: dict[str, Any], memories: Sequence[Packed]) -> "Track":
        """A part that is absent has its default."""
        makers: dict[str, Any] = dict.fromkeys(_PLAIN, lambda same: same) | {
            "times": lambda times: tuple(Stamp(*each) for each in times),
            "pace": Pace._make,
            "wild": Wild._make,
            "repeats": lambda parts: Repeats(*parts),
            "ledger": lambda both: Ledger.of(*both),
            "sums": Sums.of,
            "undo": lambda earlier: cls.of(earlier, memories),
        }
        own = {
            name: make(parts[name]) for name, make in makers.items() if parts.get(name) is not None
        }
        extras: dict[str, Any] = {name: parts[name] for name in ("gap", "z") if name in parts}
        return cls(memories[parts["memory"]], extras=extras, **own)

    @property
    def t(self) -> int:
        return self.before + self.now.t

    @property
    def time(self) -> Stamp | None:
        return self.times[-1] if self.times else None

    @property
    def label(self) -> Any:
        return self.times[-1].label if self.times else None

    def afresh(self, blank: Packed, reverting: bool) -> "Track":
        """With a new chart, which begins after the rows that were seen."""
        seen = {name: getattr(self, name) for name in ("times", "values", "runs", "ledger", "pace")}
        return Track(blank, reverting=reverting, file=self.file, signals=self.signals, **seen)

    def snapshot(self) -> "Track":
        other = copy.copy(self)
        if self.now.ring is not None:
            other.now = self.now._replace(ring=self.now.ring.copy())
        return other
