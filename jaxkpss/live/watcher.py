"""A fleet fed by lines of text. Nothing is said until the state that holds it is on disk."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.io import feed
from jaxkpss.io.lines import LayoutError, Lines
from jaxkpss.io.options import Options
from jaxkpss.io.samples import Choices, Sample
from jaxkpss.io.stamps import Span
from jaxkpss.live import store
from jaxkpss.live.fleet import Batch, Fleet
from jaxkpss.live.follower import Rules
from jaxkpss.report import metrics

_NOWHERE = {"news": (), "header": (), "kinds": (), "bookmark": None}


class Outlets(NamedTuple):
    state: Path | None
    prometheus: Path | None
    say: Callable[[Batch], bool]  # false if no one is listening any more
    tell: Callable[[str], Any]


class Watcher:
    def __init__(self, fleet: Fleet, choices: Choices, outlets: Outlets) -> None:
        self.fleet, self._outlets, self.signalled = fleet, outlets, False
        place = fleet._place = {**_NOWHERE, **fleet._place}
        for name, flag in (("by", "--by"), ("on", "--on")):
            given, stored = getattr(choices, name), place.get(name)
            if given and stored and given != stored:
                raise InputError(f"The state was begun with another {flag}. Leave that out.")
            place[name] = given or stored or given
        known = fleet._rules.lone if fleet._now.series else None
        choices = choices._replace(by=place["by"], on=place["on"])
        regressors = fleet.design.chart.regressors
        self._lines = Lines(
            choices, regressors, place["header"], dict(place["kinds"]), known, outlets.tell
        )
        self._lines.decimal = choices.decimal or place.get("decimal")
        self._choices = choices

    def settle(self, rules: Rules, span: Span | None, resets: Sequence[str]) -> None:
        """Takes this run's options."""
        fleet = self.fleet
        if fleet._now.series and fleet._rules.log != rules.log:
            how = "with" if fleet._rules.log else "without"
            raise InputError(f"The state was begun {how} --log, and must go on {how} it.")
        if resets and fleet._rules.lone:
            raise InputError("--reset is for one series of many. For this one, begin a new state.")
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

    def _save(self) -> None:
        state, series = self._outlets.state, self.fleet._now.series.values()
        # A feed that fails at its first row leaves no state, which would fix its layout.
        begun = any(each.track.t or not self.fleet._rules.lone for each in series)
        if state is not None and (begun or state.exists()):
            store.save(self.fleet, state)
        self._unsaved = False

    def _deliver(self, batch: Batch) -> bool:
        """An event stays in the saved state until it has been said, so a crash loses none."""
        place, outlets = self.fleet._place, self._outlets
        # A lone series' error ends the run, and its line will come again.
        fatal = [e for e in batch.events if e["event"] == "error" and self.fleet._rules.lone]
        place["news"] = (*place["news"], *(e for e in batch.events if e not in fatal))
        if self._unsaved or batch.answers or batch.events:
            self._save()
        if outlets.prometheus is not None:
            times = [series.track.time for series in self.fleet._now.series.values()]
            metrics.write(outlets.prometheus, self.fleet.status(), times)
        heard = outlets.say(Batch(batch.answers, list(place["news"])))
        self.signalled |= any(event["event"] == "signal" for event in place["news"])
        if heard and place["news"]:
            place["news"] = ()
            self._save()
        for event in fatal:
            raise InputError(f"Line {event['line']:,} was not taken in: {event['message']}")
        return heard

    def _start(self, file: BinaryIO) -> feed.Bookmark:
        stored = self.fleet._place["bookmark"]
        if stored and feed.holds(file, bookmark := feed.Bookmark(*stored)):
            self._lines.headings *= not bookmark.lines
            return bookmark
        if stored and not self._has_times:
            raise InputError(
                "The file has changed before its end, and its rows have no times to tell the old "
                "from the new. Restore it, or begin a new state."
            )
        return feed.Bookmark()

    def _take(self, chunk: feed.Chunk, marks: bool) -> Batch:
        samples: list[Sample] = []
        lines, fleet, before = self._lines, self.fleet, chunk.before
        new, first = chunk.lines[before.further :], before.lines + before.further + 1
        lines.survey(new, first)
        for number, text in enumerate(new, first):
            try:
                samples += lines.read(text, number)
            except LayoutError as error:
                raise InputError(f"At line {number:,}, {quoted(text)}: {error}") from None
        lone = bool(lines.lone if lines.lone is not None else samples and not fleet._place["by"])
        fleet._rules = self._rules._replace(lone=lone, gaps=self._rules.gaps or not lone)
        batch = fleet._take(samples, final=False)
        fleet._place.update(
            header=lines.header, kinds=list(lines.kinds.items()), decimal=lines.decimal
        )
        if marks:
            stops = [e["line"] for e in batch.events if e["event"] == "error" and lone]
            # A row that was taken back must be read again, wherever it is.
            again = before._replace(further=stops[0] - 1 - before.lines) if stops else chunk.after
            fleet._place["bookmark"] = None if stops and self._has_times else again
            self._unsaved = True
        return batch

    def follow(self, source: BinaryIO, is_file: bool) -> None:
        if not self._deliver(Batch([], [])):  # what was saved just before a crash
            return
        encoding = self._choices.encoding
        source, is_file = feed.opened(source, is_file, Options(encoding=encoding))
        start = self._start(source) if is_file else None
        if self.fleet._rules.lone and not self._has_times and not is_file:
            self._lines.headings = 0  # a header means the whole file again, which would count twice
        for chunk in feed.chunks(source, start, encoding, self._outlets.tell):
            if not self._deliver(self._take(chunk, is_file)):
                return
        self._deliver(self.fleet._take([], final=True))
