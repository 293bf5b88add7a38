"""A stream fed by lines of text, which knows where it is in its input."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.host import Rounding
from jaxkpss.core.text import quoted
from jaxkpss.design.design import describe_passing
from jaxkpss.monitoring.stream import Stream
from jaxkpss.tables import feed, times

RECENT = 24  # times kept to tell the calendar by; enough to span a weekend


class Watcher:
    """Its place is kept in the stream, and saved with it. A refused line changes nothing."""

    def __init__(
        self, stream: Stream, *, log: bool, restart: bool, uneven: bool, tell: Callable[[str], None]
    ) -> None:
        self.stream, self._restart, self._uneven, self._tell = stream, restart, uneven, tell
        blank = {"log": log, "before": 0, "times": (), "label": None, "value": None, "news": ()}
        self._place = stream._feed = {**blank, "only_rounding": False, **stream._feed}
        if self._place["log"] != log:
            how = "with" if self._place["log"] else "without"
            raise InputError(f"The state was begun {how} --log, and must go on {how} it.")

    @property
    def t(self) -> int:
        """The observations taken in, through all restarts."""
        return int(self._place["before"]) + self.stream.t

    @property
    def has_times(self) -> bool:
        return bool(self._place["times"])

    def _is_new(self, line: feed.Line) -> bool:
        recent, label = list(self._place["times"]), self._place["label"]
        if self.t and type(line.time) is not type(recent[-1] if recent else None):
            kind = "no time" if not recent else f"a time like {quoted(label)}"
            raise InputError(f"the lines before it had {kind}. Keep to one form.")
        if not recent:
            return True
        latest, now = feed.as_times([recent[-1], line.time]).points
        if now == latest and line.value != self._place["value"]:
            raise InputError(
                f"the value for {quoted(label)} was {self._place['value']!r} and is now "
                f"{line.value!r}. A chart cannot take a revision: restore it, or begin a new state."
            )
        if now <= latest:
            return False
        if not self._uneven and times.irregular(feed.as_times([*recent, line.time])) is not None:
            raise InputError(
                f"there is a gap in time, or an uneven step: {quoted(line.label)} follows "
                f"{quoted(label)}. Supply what is missing, or pass --uneven to go on."
            )
        return True

    def take(self, line: feed.Line) -> dict[str, Any] | None:
        """The answer to a line, or None if its time has been seen."""
        if not self._is_new(line):
            return None
        place, stream, chart = self._place, self.stream, self.stream.design.chart
        if place["log"] and line.value <= 0:
            raise InputError(f"--log needs values above 0, not {line.value:g}.")
        if self._restart and stream.signal is not None:
            place["before"] = self.t
            stream.reset()
        if place["log"]:
            info = stream._take(np.log([[line.value]]), Rounding().of_logarithm())
        else:
            info = stream.update(line.value)
        place.update(label=line.label, value=line.value)
        if line.time is not None:
            recent = [*place["times"], line.time][-RECENT:]
            # A gap that was let pass must not be held against later lines.
            passed = self._uneven and times.irregular(feed.as_times(recent)) is not None
            place["times"] = tuple(recent[-1:] if passed else recent)
        if info.alarm:
            when = "" if line.label in (None, self.t) else f" ({line.label})"
            words, back = chart.words(), info.reverting == chart.starts_reverting
            meaning = words.meaning_back if back else words.meaning
            news = f"SIGNAL at observation {self.t:,}{when}. {meaning}"
            place["news"] = (*place["news"], news)
        if info.only_rounding and not place["only_rounding"]:
            self._tell(f"Note: at observation {self.t:,}: {chart.words().undefined}")
        place["only_rounding"] = info.only_rounding
        signal = info.signal and place["before"] + info.signal
        if chart.passes_horizon and stream.t == chart.horizon + 1 and stream.design.arl is None:
            self._tell(f"Note: {describe_passing(stream.design)}")
        answer = {"t": self.t, "time": line.label, "statistic": info.statistic, "signal": signal}
        return {**answer, "reverting": info.reverting} if chart.switches else answer

    @property
    def at_horizon(self) -> bool:
        design = self.stream.design
        restarting = self._restart and self.stream.signal is not None
        return design.arl is None and self.stream.t == design._last and not restarting

    def news(self) -> tuple[str, ...]:
        """Signals not yet announced. They stay in a saved state until this has handed them out."""
        found, self._place["news"] = self._place["news"], ()
        return tuple(found)
