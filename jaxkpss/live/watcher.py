"""A fleet fed by lines of text. Nothing is said until the state that holds it is on disk."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import feed, rotation
from jaxkpss.io.lines import LayoutError, Lines
from jaxkpss.io.options import Options
from jaxkpss.io.samples import Choices, Sample
from jaxkpss.io.stamps import Span
from jaxkpss.live import store
from jaxkpss.live.fleet import Batch, Fleet
from jaxkpss.live.intake import Rules
from jaxkpss.report import metrics

_NOWHERE = {"news": (), "header": (), "kinds": (), "bookmark": None, "file": 0, "rotated": False}


class Outlets(NamedTuple):
    state: Path | None
    prometheus: Path | None
    say: Callable[[Batch], bool]  # false if no one is listening any more
    tell: Callable[[str], Any]
    name: str = ""  # of the feed, in the metrics


def _remembered(place: dict[str, Any], name: str, given: Any, flag: str) -> Any:
    stored = place.get(name)
    if given and stored and str(given).casefold() != str(stored).casefold():
        raise InputError(
            f"The state was begun with another {flag}. Leave that out, or use a new state."
        )
    return given or stored or given


class Watcher:
    def __init__(self, fleet: Fleet, choices: Choices, outlets: Outlets) -> None:
        self.fleet, self._outlets, self.signalled = fleet, outlets, False
        place = fleet._place = {**_NOWHERE, **fleet._place}
        place["by"] = _remembered(place, "by", choices.by, "--by")
        place["on"] = _remembered(place, "on", choices.on, "--on")
        columns = _remembered(place, "columns", tuple(choices.columns), "--column")
        self._choices = choices._replace(by=place["by"], on=place["on"], columns=columns)
        count = len(fleet._now.series)
        known = fleet._rules.halts and count == 1 if count else None
        regressors = fleet.design.chart.regressors
        self._lines = Lines(self._choices, regressors, place, known, outlets.tell)

    def settle(self, rules: Rules, span: Span | None, resets: Sequence[str]) -> None:
        """Takes this run's options."""
        fleet = self.fleet
        if fleet._now.series and fleet._rules.log != rules.log:
            how = "with" if fleet._rules.log else "without"
            raise InputError(f"The state was begun {how} --log, and must go on {how} it.")
        self._rules, silence = rules, fleet._now.silence
        fleet._now = fleet._now._replace(
            silence=dataclasses.replace(silence, span=span or silence.span)
        )
        for name in resets:
            fleet.reset(name)
        if resets and self._has_times:  # the others know what they have seen
            fleet._place["bookmark"] = None
        self._unsaved = bool(resets) or span not in (None, silence.span)

    @property
    def _has_times(self) -> bool:
        return all(s.track.times or not s.track.t for s in self.fleet._now.series.values())

    def _save(self, halts: bool = False) -> None:
        state, series = self._outlets.state, self.fleet._now.series.values()
        # A feed that halts at its first row leaves no state, which would fix its layout.
        begun = any(each.track.t or not halts for each in series)
        if state is not None and (begun or state.exists()):
            store.save(self.fleet, state)
        self._unsaved = False

    def _deliver(self, batch: Batch) -> bool:
        """An event stays in the saved state until it has been said, so a crash loses none.

        A halt need not, since its line will come again.
        """
        place, outlets = self.fleet._place, self._outlets
        place["news"] = (*place["news"], *batch.events)
        if self._unsaved or any(batch):
            self._save(bool(batch.halts))
        if outlets.prometheus is not None:
            times = [series.track.time for series in self.fleet._now.series.values()]
            metrics.write(outlets.prometheus, outlets.name, self.fleet.status(), times)
        heard = outlets.say(Batch(batch.answers, list(place["news"]), []))
        self.signalled |= any(event["event"] == "signal" for event in place["news"])
        if heard and place["news"]:
            place["news"] = ()
            self._save()
        for event in batch.halts:
            raise InputError(f"Line {event['line']:,} was not taken in: {event['message']}")
        return heard

    def _of_one_series(self, samples: list[Sample]) -> list[Sample]:
        """All under the name that the state has for it, whatever a later header calls it."""
        named = [each.series for each in samples if each.series is not None]
        name = next((each.name for each in self.fleet._now.series.values()), [*named, "value"][0])
        if named and named[0] != name and name in self._lines.names:
            raise InputError(
                f"The state follows {quoted(name)}, not {quoted(named[0])}. Give that --column, "
                "or use a new state."
            )
        return [each._replace(series=name) for each in samples]

    def _take(self, chunk: feed.Chunk, marks: bool) -> Batch:
        samples: list[Sample] = []
        lines, fleet, place, before = self._lines, self.fleet, self.fleet._place, chunk.before
        new, first = chunk.lines[before.further :], before.lines + before.further + 1
        lines.survey(new, first)
        for number, text in enumerate(new, first):
            try:
                samples += lines.read(text, number)
            except LayoutError as error:
                raise InputError(f"At line {number:,}, {quoted(text)}: {error}") from None

        lone = bool(lines.lone if lines.lone is not None else samples and not place["by"])
        fleet._rules = self._rules._replace(
            halts=lone,
            gaps=self._rules.gaps or not lone,
            file=place["file"],
            rotated=place["rotated"],
        )
        samples = self._of_one_series(samples) if lone else samples
        batch = fleet._take(samples, fleet._rules, final=False)
        place.update(lines.learnt())
        if lone or place["by"]:  # otherwise the series' names say which columns they are
            place["columns"] = self._choices.columns
        if marks:
            place["bookmark"], self._unsaved = chunk.after, True
            for (
                event
            ) in batch.halts:  # a row that was taken back must be read again, wherever it is
                again = before._replace(further=event["line"] - 1 - before.lines)
                place["bookmark"] = None if self._has_times else again
        return batch

    def _read(self, source: BinaryIO, start: feed.Bookmark | None) -> bool:
        """`start` is None for a pipe. Says whether anyone is still listening."""
        is_top = start.lines == 0 if start else self._has_times or not self.fleet._rules.halts
        self._lines.begin(may_have_header=is_top)  # else it means the whole again, to count twice
        chunks = feed.chunks(source, start, self._choices.encoding, self._outlets.tell)
        return all(self._deliver(self._take(chunk, start is not None)) for chunk in chunks)

    def _turn_to_new_file(self, rotated: bool) -> feed.Bookmark:
        place = self.fleet._place
        if not (rotated or self._has_times):
            raise InputError(
                "The file has changed before its end, and its rows have no times to tell the old "
                "from the new. Restore it, or begin a new state."
            )
        place.update(file=place["file"] + 1, rotated=rotated, bookmark=None)
        self._unsaved = True
        return feed.Bookmark()

    def _has_rows(self, file: BinaryIO) -> bool:
        """Beyond a header. Until it has, its writer may still be adding to the file before."""
        lines = file.read(feed.MAX_LINE).replace(b"\r", b"\n").split(b"\n")[:-1]
        file.seek(0)
        return sum(bool(each.strip(b"\0 ")) for each in lines) > bool(self._lines.header)

    def _read_file(self, file: BinaryIO, path: Path | None) -> bool:
        """If it is another than before, the rest of that one comes first."""
        stored = self.fleet._place["bookmark"]
        start = feed.Bookmark(*stored or ())
        if not stored or feed.holds(file, start):
            return self._read(file, start)
        earlier = rotation.since(path, start) if path else iter(())
        holder = next(earlier, None)
        if holder and not self._read(holder, start):
            return False
        later = filter(self._has_rows, itertools.chain(earlier, [file]))
        return all(self._read(each, self._turn_to_new_file(bool(holder))) for each in later)

    def follow(self, source: BinaryIO, is_file: bool, path: Path | None = None) -> None:
        if not self._deliver(Batch([], [], [])):  # what was saved just before a crash
            return
        source, is_file = feed.opened(source, is_file, Options(encoding=self._choices.encoding))
        if self._read_file(source, path) if is_file else self._read(source, None):
            self._deliver(self.fleet._take([], self.fleet._rules, final=True))
