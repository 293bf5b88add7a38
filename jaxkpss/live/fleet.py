"""`Fleet`: many series under one design, each at its own pace."""

import contextlib
import dataclasses
import threading
from collections.abc import Generator, Hashable, Sequence
from typing import Any, NamedTuple

from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable, quoted
from jaxkpss.design.design import Design, checked_design
from jaxkpss.engine.packed import Packed, Packer
from jaxkpss.io import records
from jaxkpss.io.samples import Choices, Sample
from jaxkpss.io.stamps import Span, Stamp
from jaxkpss.live import online
from jaxkpss.live.follower import Follower
from jaxkpss.live.intake import Intake, Note, Rules
from jaxkpss.live.silence import Event, Silence
from jaxkpss.live.steady import Steady
from jaxkpss.live.track import Track, Troubles

_STORED_RULES = ("log", "restart", "skip", "halts", "file")


class Batch(NamedTuple):
    answers: list[dict[str, Any]]
    events: list[Event]
    halts: list[Event]  # the error at which a feed stops, if its rules say so


class _Series(NamedTuple):
    name: Hashable
    track: Track
    troubles: Troubles


class _Now(NamedTuple):
    """All that an update changes, so that one assignment makes it happen."""

    series: dict[str, _Series]  # by their names as text, which is all that a file of lines has
    strays: Troubles  # with rows that belong to no series
    silence: Silence


def skips(fill: str | None) -> bool:
    if fill == "linear":
        raise InputError("A live feed cannot be interpolated, which needs the future. Use skip.")
    return fill is not None and checks.choice("fill", fill, ("skip",)) == "skip"


class Fleet:
    """A design that follows many series as their rows arrive. `save` and `load` keep it.

    Series may join late, skip readings and fall silent. Each gets the numbers that a `Stream` of
    its own readings would, except that gaps, cycles and frozen stretches are allowed for. A bad row
    of one stops no other. A row that was seen is passed over, so the same table may be given again.
    An update happens whole or not at all.

    Args:
        design: from `calibrate` or `load`.
        stale_after: how far a series may fall behind the newest time in the feed: such as "6h", a
            `timedelta`, or a number in the times' own unit. By default none is ever stale.
        fill: "skip" leaves missing values out. Otherwise each is an error of its series.
        log: take logarithms first.
        restart: start a series afresh after each of its signals.

    Raises:
        InputError: if an argument is not of that kind.

    Example:
        >>> fleet = jk.Fleet(jk.calibrate(jk.EvidenceChart(300)))
        >>> walk, stopped = jk.sample(None, 300)[0], jk.sample(jk.Stop(at=1), 300)[0]
        >>> table = {"time": range(300), "a": walk, "b": stopped}
        >>> [(event["series"], event["event"]) for event in fleet.update(table)]
        [('b', 'signal')]
        >>> fleet.update(table), [each["status"] for each in fleet.status()]
        ([], ['ok', 'signalled'])
    """

    def __init__(
        self,
        design: Design,
        *,
        stale_after: Any = None,
        fill: str | None = None,
        log: bool = False,
        restart: bool = False,
    ) -> None:
        design = checked_design(design)
        self._design, self._packer = design, Packer(*online.init(design))
        self._rules = Rules(bool(log), bool(restart), skips(fill))
        span = None if stale_after is None else Span.of(stale_after)
        self._now, self._lock = _Now({}, Troubles(), Silence(span)), threading.RLock()
        self._place: dict[str, Any] = {}  # where `jaxkpss watch` is in its input

    @property
    def design(self) -> Design:
        """The design that it runs."""
        return self._design

    def update(
        self,
        table: Any,
        *,
        by: Hashable | None = None,
        time: Hashable | None = None,
        column: Any = None,
        x: Any = None,
    ) -> list[dict[str, Any]]:
        """Take in new rows, oldest first.

        Args:
            table: a pandas, Polars or Arrow table, a mapping of columns, or a list of dicts. It is
                long, with a column that tells the series apart, or wide, with a column for each.
                In a wide one, a missing value is no reading.
            by: that column of a long table; by default its one column of text, or "series".
            time: the time column, or "none", if it is not found by itself.
            column, x: the names of the columns to monitor, and of the regressors.

        Returns:
            The events in the rows' order. Each is a dict with "series", "time", "message" and
            "event": "signal", "recovered", "jump", "frozen", "warning", "stale", "resumed" or
            "error".

        Raises:
            InputError: if it is not clear which column is which. Nothing is then taken in.
        """
        choices = Choices(by, time, records.listed(column), records.listed(x))
        samples = records.samples(table, choices, self._design.chart.regressors)
        return self._take(samples, self._rules._replace(halts=False), final=True).events

    def _followed(self, queues: dict[str, list[tuple[int, Sample]]], rules: Rules) -> list[Intake]:
        """Every series runs until it needs a step of the chart, and those are taken together."""
        intakes, waiting, packer, steady = [], [], self._packer, Steady(self._design.chart)

        def resume(run: Generator[Any, Any, None], step: Any) -> None:
            with contextlib.suppress(StopIteration):
                waiting.append((run, run.send(step)))

        reverting = self._design.chart.starts_reverting
        blank = Track(packer.blank(), reverting=reverting, file=rules.file)
        for key, queue in queues.items():
            known = self._now.series.get(key) or (queue[0][1].series, blank, Troubles())
            intakes.append(Intake(*known, rules))
            resume(Follower(intakes[-1], self._design, packer, steady).following(queue), None)
        done, total = 0, sum(map(len, queues.values()))
        together = packer.width(len(self._now.series.keys() | queues.keys()))
        while waiting:
            runs, work = zip(*waiting, strict=True)
            waiting.clear()
            steps = packer.steps(work, together)
            for run, step in zip(runs, steps, strict=True):
                resume(run, step)
            progress.report("Taking in the rows", done := done + len(steps), total)
        return intakes

    def _take(self, samples: Sequence[Sample], rules: Rules, final: bool) -> Batch:
        """With `final`, no more rows are on their way, so a series that lags is stale."""
        with self._lock:
            strays, silence = dataclasses.replace(self._now.strays), self._now.silence.copy()
            queues: dict[str, list[tuple[int, Sample]]] = {}
            notes, erred = [], False
            for order, sample in enumerate(samples):
                if sample.series is not None:
                    queues.setdefault(str(sample.series), []).append((order, sample))
                    strays.streak = None
                elif sample.problem and strays.is_news(sample, sample.problem):
                    event = {"series": None, "time": None, "event": "error", "line": sample.row}
                    notes.append(Note(order, "event", {**event, "message": sample.problem.text}))
                    strays.error, erred = sample.problem.text, True
            strays.error = None if queues and not erred else strays.error
            intakes, batch = self._followed(queues, rules), Batch([], [], [])
            notes += [note for each in intakes for note in each.notes]
            lists = {"answer": batch.answers, "event": batch.events, "halt": batch.halts}
            for _, kind, content in sorted(notes, key=lambda note: note.order):
                if kind == "heard":
                    batch.events.extend(silence.heard(*content))
                elif kind == "recount":
                    silence = Silence(silence.span, stale=silence.stale)
                else:
                    lists[kind].append(content)
            batch.events.extend(silence.reviewed() if final else ())
            changed = (_Series(each.name, each.track, each.troubles) for each in intakes)
            series = self._now.series | dict(zip(queues, changed, strict=True))
            self._now = _Now(series, strays, silence)
            return batch

    def _status(self, series: _Series) -> dict[str, Any]:
        (name, track, troubles), chart = series, self._design.chart
        blind = chart.words().undefined if "blind" in track.warned else None
        error = troubles.error or track.warned.get("fault") or blind
        is_scored = track.statistic is not None or not chart.built_in
        states = {
            "error": error,
            "stale": name in self._now.silence.stale,
            "frozen": track.repeats.is_frozen,
            "signalled": track.signal,
            "ok": track.now.t >= chart.start and is_scored,
        }
        return {
            "name": name,
            "observations": track.t,
            "last_time": track.label,
            "status": next((state for state, holds in states.items() if holds), "warming"),
            "statistic": track.statistic,
            "limit": self._design.limit_at(track.now.t, track.reverting),
            "signal": track.signal,
            "signals": max(track.signals, int(bool(track.signal))),
            "reverting": track.reverting,
            "gap": track.extras.get("gap"),
            "z": track.extras.get("z"),
            **{name: track.learnt.get(name) for name in ("level", "band", "slopes")},
            "stale": states["stale"],
            "frozen": states["frozen"],
            "error": error,
        }

    def status(self) -> list[dict[str, Any]]:
        """One dict a series, in the order in which they joined. pandas and Polars make it a frame.

        Its "status" is the first that holds of "error", "stale", "frozen", "signalled", "ok" and
        "warming".
        """
        with self._lock:
            return list(map(self._status, self._now.series.values()))

    def reset(self, series: Hashable) -> None:
        """Forget a series. Its next row begins it again.

        One at its horizon still knows the rows that it has seen, which would only fill it again.

        Args:
            series: its name.

        Raises:
            InputError: if there is none of that name.
        """
        with self._lock:
            left, silence = dict(self._now.series), self._now.silence.copy()
            if (gone := left.pop(str(series), None)) is None:
                known = printable(", ".join(left), 300)
                raise InputError(f"No series is named {quoted(series)}. There are: {known}.")
            if gone.track.now.t >= self._design.last_time:
                track = gone.track.afresh(self._packer.blank(), self._design.chart.starts_reverting)
                series_now = self._now.series | {str(series): _Series(gone.name, track, Troubles())}
                self._now = self._now._replace(series=series_now)
                return
            silence.stale.discard(gone.name)
            silence.last.pop(gone.name, None)
            silence.clock = max(silence.last.values(), key=lambda each: each.point, default=None)
            self._now = self._now._replace(series=left, silence=silence)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """All but the design as plain JSON, and the memories. `docs/formats.md` describes them."""
        with self._lock:
            series, strays, silence = self._now
            memories: list[Packed] = []
            rows = [
                {"name": name, "track": track.stored(memories), "troubles": troubles.stored()}
                for name, track, troubles in series.values()
            ]
            feed = {
                "rules": {name: getattr(self._rules, name) for name in _STORED_RULES},
                "series": rows,
                "strays": strays.stored(),
                "stale_after": silence.span and str(silence.span),
                "clock": silence.clock,
                "doubting": silence.doubting,
                "night": silence.night,
                "stale": [name for name in silence.last if name in silence.stale],
                "place": dict(self._place),
            }
            return feed, self._packer.named(memories or [self._packer.blank()])

    @classmethod
    def _resumed(cls, design: Design, feed: dict[str, Any], named: dict[str, Any]) -> "Fleet":
        fleet = cls(design)
        fleet._rules, fleet._place = Rules(**feed["rules"]), dict(feed["place"])
        memories, series = fleet._packer.restored(named), {}
        for row in feed["series"]:
            track, troubles = Track.of(row["track"], memories), Troubles.of(row["troubles"])
            series[str(row["name"])] = _Series(row["name"], track, troubles)
        silence = Silence(
            feed["stale_after"] and Span.of(feed["stale_after"]),
            feed["clock"] and Stamp(*feed["clock"]),
            feed["doubting"],
            set(feed["stale"]),
            {name: track.time for name, track, _ in series.values() if track.time},
            tuple(feed.get("night", (0, 0))),
        )
        fleet._now = _Now(series, Troubles.of(feed["strays"]), silence)
        return fleet

    def __reduce__(self) -> tuple[Any, ...]:
        return self._resumed, (self._design, *self._stored())

    def __repr__(self) -> str:
        return f"Fleet({len(self._now.series)} series, chart={self._design.chart})"
