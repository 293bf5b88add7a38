"""One series through one batch of its rows: what its chart is given, and what is announced."""

import math
from collections.abc import Generator, Sequence
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.base import Extras
from jaxkpss.core.host import Rounding
from jaxkpss.core.text import printable
from jaxkpss.design.design import Design
from jaxkpss.engine.packed import Packer, Step, Work
from jaxkpss.engine.sequential import Outcome
from jaxkpss.io.samples import Problem, Sample
from jaxkpss.live import moves, pace
from jaxkpss.live.intake import Intake
from jaxkpss.live.steady import Steady
from jaxkpss.live.track import Track
from jaxkpss.report import cautions
from jaxkpss.report.designs import describe_passing

PATIENCE = 20  # observations past the chart's start, after which no score means no variation
RECOVERY = 48  # rows within its band, three times the memory of the mean that is held against it


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _where(t: int, label: Any) -> str:
    return f"observation {t:,}" + ("" if label in (None, t) else f" ({printable(label)})")


class Follower:
    def __init__(self, intake: Intake, design: Design, packer: Packer, steady: Steady) -> None:
        self._intake, self._event, self._rules = intake, intake.event, intake.rules
        self._design, self._chart, self._packer, self._steady = design, design.chart, packer, steady

    @property
    def _track(self) -> Track:
        return self._intake.track

    @property
    def _label(self) -> Any:
        time = self._intake.sample.time
        return time and time.label

    @property
    def _restarts(self) -> bool:
        track = self._track
        return self._rules.restart and (track.signal is not None or "fault" in track.warned)

    def _problem(self, sample: Sample) -> Problem | None:
        if self._rules.log and min(sample.values) <= 0:
            return Problem("value", f"--log needs values above 0, not {min(sample.values):g}.")
        if self._track.now.t >= (last := self._design.last_time) and not self._restarts:
            text = f"that is more than the horizon of {last:,} observations. Begin {{anew}}"
            return Problem("horizon", f"{text}, or use a design without an end (--arl).")
        return None

    def _begin_again(self) -> None:
        track = self._track
        track.before, track.now = track.t, self._packer.blank()
        track.signal, track.warned = None, {}

    # Before the chart.

    def _watch_steps(self, before: Sequence[float], after: Sequence[float], passed: int) -> bool:
        """Announces a spike or a jump. Says whether this row's step is a wild one."""
        track, t = self._track, self._track.t + 1
        track.moves = moves.added(track.moves, before, after, passed)
        if track.wild is not None:
            track.wild = track.wild._replace(since=track.wild.since + 1)
        elif (wild := moves.wild(track.moves)) is not None:
            time = track.times[-1 - wild.since :][0].label if track.times and wild.since else None
            track.wild = wild._replace(t=t - wild.since, label=time if wild.since else self._label)
            track.sums = None if wild.since else track.sums  # they have taken it in
        if (wild := track.wild) is None:
            return False
        steps, where = track.moves[wild.column], _where(wild.t, wild.label)
        if (lasts := wild.lasts(steps)) is None:
            return True
        track.wild = None
        if lasts:
            size, who = wild.size(steps), "A regressor" if wild.column else "It"
            amount = f"{math.expm1(min(size, 99)):+.1%}" if self._rules.log else f"{size:+.3g}"
            text = f"{who} jumped by {amount} at {where}, and has stayed there."
            self._event("jump", text, time=wild.label, t=wild.t, size=size)
        elif wild.deviations > 2 * track.warned.get("wild", 0):
            track.warned = {**track.warned, "wild": wild.deviations}
            text = cautions.outlier(where, wild.deviations)
            self._event("warning", text, time=wild.label, t=wild.t)
        return False

    def _is_frozen(self, repeats: bool) -> bool:
        """Whether this row is no evidence."""
        track, was_frozen = self._track, self._track.repeats.is_frozen
        track.repeats = track.repeats.after(repeats)
        if track.repeats.is_frozen and not was_frozen:
            text = f"It has stayed at {track.values[0]:g} for {track.repeats.run + 1:,} rows."
            self._event("frozen", f"{text} That is no evidence.", t=track.t + 1)
        return track.repeats.is_suspect

    def _look_for_cycles(self, days: float) -> bool:
        """Says whether the chart has begun again, since one was found that may have misled it."""
        track, steady = self._track, self._steady
        if (earlier := track.sums) is None:
            return False
        track.sums, new = steady.with_new_cycles(earlier, days)
        is_large = any(steady.is_large(earlier, block, days) for block in new)
        known = steady.names(earlier)
        if names := [name for name in steady.names(track.sums) if name not in known]:
            text = f"A {' and a '.join(names)} cycle is removed from here on."
            text += " The chart begins again." * is_large
            text += " The signal before may have been that cycle." * bool(is_large and track.signal)
            self._event("warning", text, t=track.t + 1)
        if is_large:
            self._begin_again()
        return is_large

    def _steadied(
        self, values: Sequence[float], passed: int, days: float, is_wild: bool
    ) -> Sequence[float]:
        track, steady = self._track, self._steady
        if not steady.is_needed:
            return values
        if track.sums is None:
            track.sums = steady.begin(values, days)
        elif passed > 1:
            track.sums = steady.after_gap(track.sums, passed - 1, track.moves[0])
        track.sums = steady.added(track.sums, None if is_wild else values, days)
        if steady.is_time_to_look(track.sums):
            self._look_for_cycles(days)
        return steady.adjusted(track.sums, values, days)

    # After it.

    def _answer(self, limit: float | None) -> dict[str, Any]:
        """Gives what a signal would also say."""
        track = self._track
        facts = {"t": track.t, "time": self._label, "statistic": track.statistic, "limit": limit}
        more = {"reverting": track.reverting} if self._chart.switches else track.extras
        answer = {"series": self._intake.name, **facts, "signal": track.signal, **more}
        self._intake.note("answer", answer)
        return facts | more

    def _signal(self, outcome: Outcome, extras: Extras, facts: dict[str, Any]) -> None:
        words = self._chart.words()
        is_back = outcome.reverting == self._chart.starts_reverting
        meaning = words.meaning_back if is_back else words.meaning
        if "wild" in self._track.warned:
            meaning += " A wild step before it may be the cause."
        text = f"SIGNAL at {_where(self._track.t, self._label)}. {extras.meaning or meaning}"
        self._event("signal", text, **facts, **extras.of_signal)

    def _signals_again(self, outcome: Outcome) -> bool:
        """The chart's memory latches at its first signal, so one after a recovery is told here."""
        track = self._track
        if track.signal or not (track.signals and track.learnt):
            return False
        limit = self._design.limit_at(track.now.t, track.reverting)
        return limit is not None and bool(self._chart.side.reaches(outcome.score, limit))

    def _recover(self, is_normal: bool) -> None:
        track = self._track
        track.normal = track.normal + 1 if track.signal and is_normal else 0
        if track.normal >= RECOVERY:
            track.signal, track.normal = None, 0
            text = f"At {_where(track.t, self._label)}, it has been normal for {RECOVERY} rows."
            self._event("recovered", text, t=track.t)

    def _tell_of_fault(self, fault: str) -> None:
        if "fault" not in self._track.warned:
            cure = "The next rows are" if self._rules.restart else "With --restart, later rows are"
            text = f"{fault} {cure} tried instead."
            self._track.warned = {**self._track.warned, "fault": text}
            self._event("error", text, line=self._intake.sample.row)

    def _tell_of_no_score(self, outcome: Outcome) -> None:
        track, chart = self._track, self._chart
        is_late = chart.built_in and track.now.t >= chart.start + PATIENCE
        if not (outcome.only_rounding or (is_late and track.statistic is None)):
            if "blind" in track.warned:
                track.warned = {k: v for k, v in track.warned.items() if k != "blind"}
        elif "blind" not in track.warned:
            track.warned = {**track.warned, "blind": True}
            text = f"At {_where(track.t, self._label)}: {chart.words().undefined}"
            self._event("warning", text, t=track.t)

    def _tell_of_horizon(self) -> None:
        design, t = self._design, self._track.now.t
        if not design.endless and t == self._chart.end + 1:
            self._event("warning", describe_passing(design), t=self._track.t)
        elif not design.endless and t == design.last_time and not self._restarts:
            text = (
                f"The horizon of {t:,} observations is reached, and monitoring ends. To go on, "
                "begin a new state, or use a design without an end (--arl)."
            )
            self._event("warning", text, t=self._track.t)

    def _keep(self, step: Step) -> None:
        track = self._track
        outcome = jax.tree.map(np.ndarray.item, step.outcome)
        extras = self._chart.read(outcome.extras)
        track.now, track.reverting = step.now, bool(outcome.reverting)
        track.statistic = _finite(outcome.score)
        track.extras = {name: _finite(value) for name, value in extras.shown.items()}
        track.learnt = dict(extras.learnt)
        outcome = outcome._replace(alarm=outcome.alarm or self._signals_again(outcome))
        track.signal = track.signal or (track.t if outcome.alarm else None)
        track.signals += bool(outcome.alarm)
        self._recover(extras.is_normal)
        facts = self._answer(self._design.limit_at(step.now.t, outcome.reverting != outcome.alarm))
        if outcome.alarm:
            self._signal(outcome, extras, facts)
        if extras.fault:
            self._tell_of_fault(extras.fault)
        else:
            self._tell_of_no_score(outcome)
        self._tell_of_horizon()

    def following(self, samples: Sequence[tuple[int, Sample]]) -> Generator[Work, Step, None]:
        """Yields each step that the chart must take, and is sent its result."""
        intake, log = self._intake, self._rules.log
        for is_hour_again in intake.arrivals(samples):
            if problem := self._problem(sample := intake.sample):
                intake.refuse(problem)
                continue
            track, last = self._track, self._track.values
            passed, days = intake.take(is_hour_again) + track.missed, pace.days(sample.time)
            if last and self._is_frozen(sample.values[0] == last[0]):
                track.before, track.missed = track.before + 1, passed
                self._answer(self._design.limit_at(track.now.t, track.reverting))
                continue
            if self._restarts:
                self._begin_again()
                track.sums = None

            values: Sequence[float] = sample.values
            rounding = Rounding(sample.eps)
            if log:
                last, values = (tuple(map(math.log, each)) for each in (last, values))
                rounding = rounding.of_logarithm()
            is_wild = bool(last) and self._watch_steps(last, values, passed)
            steady, track.missed = self._steadied(values, passed, days, is_wild), 0
            step = yield track.now, np.array(steady)[:, None], rounding, (passed, days)

            if step.outcome.alarm[0] and self._look_for_cycles(days):
                assert track.sums is not None
                steady = self._steady.adjusted(track.sums, values, days)
                step = yield track.now, np.array(steady)[:, None], rounding, (passed, days)
            self._keep(step)
