"""One series through one batch of its samples: what is taken in, answered and announced."""

import dataclasses
import math
from collections.abc import Generator, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis import diagnostics
from jaxkpss.charts import abilities
from jaxkpss.core.host import Rounding
from jaxkpss.core.text import printable, quoted
from jaxkpss.design.design import Design, describe_passing
from jaxkpss.engine.packed import Packed, Packer, Step
from jaxkpss.io.samples import Problem, Sample
from jaxkpss.live.track import MOVES, Track, Troubles

PATIENCE = 20  # observations past the chart's start, after which no score means no variation


class Rules(NamedTuple):
    log: bool = False
    restart: bool = False
    skip: bool = False  # missing values
    gaps: bool = True  # whether times may be uneven
    lone: bool = False  # whether there is one series, which its first problem stops


class Note(NamedTuple):
    order: int  # of the sample that it is about, in its batch
    kind: str  # "answer", "event", or "heard" with the series' new last time
    content: Any


class Follower:
    """It changes copies of the track and the troubles, which its caller may then keep."""

    def __init__(
        self, name: Hashable, track: Track, troubles: Troubles, design: Design, rules: Rules
    ) -> None:
        self.name, self.track, self.troubles = name, track.snapshot(), dataclasses.replace(troubles)
        self.notes: list[Note] = []
        self._design, self._rules, self._erred = design, rules, False

    def _event(self, kind: str, message: str, **more: Any) -> None:
        label = self._sample.time and self._sample.time.label
        event = {"series": self.name, "time": label, "event": kind, "message": message, **more}
        self.notes.append(Note(self._order, "event", event))

    def _warn(self, topic: str, about: Any, message: str) -> None:
        self.track.warned = {**self.track.warned, topic: about}
        self._event("warning", message, t=self.track.t)

    def _refuse(self, problem: Problem) -> None:
        if self._rules.lone or self.troubles.is_news(self._sample, problem):
            cure = "a new state" if self._rules.lone else "the series again with --reset"
            self.troubles.error, self._erred = problem.text.replace("{anew}", cure), True
            self._event("error", self.troubles.error, line=self._sample.row)

    def _take_back(self) -> bool:
        """Undoes a leap in time. Says whether the sample is that row, with its time corrected."""
        wrong, earlier = self.track, self.track.undo
        assert earlier is not None and earlier.time is not None
        dropped = wrong.times[earlier.t - wrong.t :]
        self.track = earlier.snapshot()
        self.troubles.dropped |= {each.point for each in dropped}
        self.notes.append(Note(self._order, "heard", (self.name, earlier.time)))
        text = (
            f"the time {quoted(dropped[0].label)} before it must have been mistyped, and what came "
            "from there on was taken out of the state again."
        )
        corrected = len(dropped) == 1 and wrong.values == self._sample.values
        if corrected:
            self._event("warning", f"At line {self._sample.row:,}, {text}", t=earlier.t)
        else:
            self._refuse(Problem("leap", text + " Correct it, and run again." * self._rules.lone))
        return corrected

    def _problem(self) -> Problem | None:
        sample, track, design = self._sample, self.track, self._design
        if problem := sample.problem or track.objection(sample, self._rules.gaps):
            return problem
        if self._rules.log and min(sample.values) <= 0:
            return Problem("value", f"--log needs values above 0, not {min(sample.values):g}.")
        if track.now.t >= design._last and not self._restarts:
            text = f"that is more than the horizon of {design._last:,} observations. Begin {{anew}}"
            return Problem("horizon", f"{text}, or use a design without an end (--arl).")
        return None

    @property
    def _restarts(self) -> bool:
        return self._rules.restart and self.track.signal is not None

    def _where(self) -> str:
        label, t = self.track.label, self.track.t
        return f"observation {t:,}" + ("" if label in (None, t) else f" ({printable(label)})")

    def _watch_steps(self, before: Sequence[float], after: Sequence[float]) -> None:
        steps = [max(-1e300, min(b - a, 1e300)) for a, b in zip(before, after, strict=True)]
        pasts = self.track.moves or ((),) * len(steps)
        self.track.moves = tuple((*p[1 - MOVES :], s) for p, s in zip(pasts, steps, strict=True))
        size = max(map(diagnostics.wild_lately, self.track.moves))
        if size > 2 * self.track.warned.get("wild", 0):
            early = len(self.track.moves[0]) == diagnostics.FIRST_LOOK
            where = "one of the first observations" if early else self._where()
            self._warn("wild", min(size, 1e300), diagnostics.outlier_text(where, size))

    def _answer(self, step: Step) -> None:
        track, design, chart = self.track, self._design, self._design.chart
        score, reverting, alarm, only_rounding, _ = (float(each[0]) for each in step.outcome)
        limit = design._limit_at(step.now.t, reverting != alarm)
        track.now, track.reverting = step.now, bool(reverting)
        track.statistic = score if math.isfinite(score) else None
        track.signal = track.before + int(step.signal[0]) if step.signal[0] else None
        facts = {"t": track.t, "time": track.label, "statistic": track.statistic, "limit": limit}
        state = {"reverting": track.reverting} if abilities.switches(chart) else {}
        answer = {"series": self.name, **facts, "signal": track.signal, **state}
        self.notes.append(Note(self._order, "answer", answer))
        if alarm:
            words = chart.words()
            meaning = (
                words.meaning_back
                if reverting == abilities.starts_reverting(chart)
                else words.meaning
            )
            doubt = " A wild step before it may be the cause." * ("wild" in track.warned)
            self._event("signal", f"SIGNAL at {self._where()}. {meaning}{doubt}", **facts, **state)
        late = chart.degree is not None and step.now.t >= chart.start + PATIENCE
        if not (only_rounding or (late and math.isnan(score))):
            if "blind" in track.warned:
                track.warned = {k: v for k, v in track.warned.items() if k != "blind"}
        elif "blind" not in track.warned:
            self._warn("blind", True, f"At {self._where()}: {chart.words().undefined}")
        if design.arl is None and step.now.t == chart.horizon + 1:
            self._event("warning", describe_passing(design), t=track.t)
        elif design.arl is None and step.now.t == design._last and not self._restarts:
            text = (
                f"The horizon of {step.now.t:,} observations is reached, and monitoring ends. To "
                "go on, begin a new state, or use a design without an end (--arl)."
            )
            self._event("warning", text, t=track.t)

    def _is_due(self) -> bool:
        """Whether the sample is to be taken in. Whatever is wrong with it is noted."""
        sample = self._sample
        if sample.problem is None and self.track.has_seen(sample):
            self.troubles.streak = None
            return False
        if sample.problem and sample.problem.kind == "missing" and self._rules.skip:
            return False
        if sample.problem is None and sample.time is not None:
            again = sample.time.point in self.troubles.dropped and self.track.leaps(sample.time)
            if again and not self._rules.lone:
                return False
            if self.track.shows_leap(sample) and not self._take_back() and self._rules.lone:
                return False
        if problem := self._problem():
            self._refuse(problem)
        return problem is None

    def following(
        self, samples: Sequence[tuple[int, Sample]], packer: Packer
    ) -> Generator[tuple[Packed, Any, Rounding], Step, None]:
        """Yields each step that the chart must take, and is sent its result."""
        chart, rules = self._design.chart, self._rules
        for self._order, self._sample in samples:
            if not self._is_due():
                if rules.lone and self._erred:
                    return
                continue
            track, sample, last = self.track, self._sample, self.track.values
            even = track.follow(sample, rules.lone or chart.period is not None, rules.gaps)
            if self._restarts:
                track.before, track.now, track.warned = track.t, packer.blank(), {}
            values, rounding = sample.values, Rounding(sample.eps)
            if rules.log:
                last, values = (tuple(map(math.log, each)) for each in (last, values))
                rounding = rounding.of_logarithm()
            step = yield track.now, np.array(values)[:, None], rounding
            track.now, self.troubles.streak = step.now, None
            self.troubles.error = self.troubles.error if self._erred else None
            if sample.time is not None:
                self.notes.append(Note(self._order, "heard", (self.name, sample.time)))
            if last and chart.degree is not None:
                self._watch_steps(last, values)
            if not even and chart.period and "season" not in track.warned:
                text = f"A gap before {self._where()} shifts the season, which can cause a signal."
                self._warn("season", True, f"{text} Supply every reading, or use detect.")
            self._answer(step)
