"""From a series' posterior to its episodes, each with estimates from its own data.

Positions here count the observed rows from 0, until `episode` puts them in the user's terms.
"""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis import levels, shifts
from jaxkpss.analysis.cleaning import Clean
from jaxkpss.analysis.hindsight import events
from jaxkpss.analysis.hindsight.history import History
from jaxkpss.analysis.hindsight.models import (
    DRIFTING,
    EXPLOSIVE,
    RELATED,
    REVERTING,
    STATES,
    WANDERING,
)
from jaxkpss.analysis.hindsight.stretches import SURE, UNDECIDED, Date, Stretches
from jaxkpss.analysis.levels import Data, Fit
from jaxkpss.analysis.shifts import Shift
from jaxkpss.report.calendar import Calendar
from jaxkpss.report.story import Episode

LIKELY_SHIFT = 0.5  # its probability, if the stretch reverts, from which a change is looked at
FEWEST_TO_CREEP = 20  # observations, for a level that creeps to be told from the gaps


class Part(NamedTuple):
    start: int
    stop: int
    state: int
    fit: Fit
    shift: Shift | None = None  # that began it


class _Parts:
    """Cuts a series where it jumps, where its state changes, and where a fit shifts."""

    def __init__(self, data: Data, t: np.ndarray, history: History, degree: int | None) -> None:
        self.data = events.without_spikes(data, history.events.spikes)
        self.t = t
        self.posterior = history.posterior
        self.stretches = Stretches(history.posterior)
        self.jumps = dict(history.events.jumps)
        self.degree = degree

    def _fit(self, start: int, stop: int, state: int, may_creep: bool) -> Fit:
        """An undecided stretch is fitted as the likeliest of the states whose gaps close."""
        data, t = self.data[start:stop], self.t[start:stop]
        if state in (WANDERING, EXPLOSIVE):
            return levels.walking(data[:, 0], t, may_drift=self.degree != 0 and state == WANDERING)
        classes = self.posterior.classes[:, start:stop].mean(axis=1)
        closing = classes[[DRIFTING, REVERTING, RELATED]].sum()
        is_sloping = self.posterior.sloping[start:stop].mean() > closing / 2
        degree = int(is_sloping) if self.degree is None else self.degree
        if may_creep and classes[DRIFTING] > closing / 2 and len(t) >= FEWEST_TO_CREEP:
            return levels.creeping(data, t, degree > 0)
        by_itself = classes[REVERTING] >= classes[RELATED] or len(t) < 3
        return levels.steady(data[:, :1] if by_itself else data, t, degree)

    def _part(self, start: int, stop: int, state: int, may_creep: bool) -> Part:
        return Part(start, stop, state, self._fit(start, stop, state, may_creep))

    def _redated(self, before: Part, after: Part) -> tuple[Part, Part]:
        """The cuts' grid may be too coarse for a step between two levels, so the fits date it."""
        start, stop = before.start, after.stop
        date = self.stretches.date(
            after.start, (start + after.start + 1) // 2, (after.start + stop) // 2
        )
        if not after.shift or after.shift.kind == "trend" or date.earliest == date.latest:
            return before, after
        data = self.data[start:stop]
        at = start + shifts.best_date(
            before.fit, after.fit, data, date.earliest - start, date.latest - start
        )
        earlier = self._part(start, at, before.state, may_creep=False)
        later = self._part(at, stop, after.state, may_creep=False)
        shift = shifts.between(earlier.fit, later.fit, data[:, 1:]) or after.shift
        return earlier._replace(shift=before.shift), later._replace(shift=shift)

    def _with_shifts(self, start: int, stop: int) -> list[Part]:
        """A likely change within one state counts if the fits on its two sides clearly differ."""
        state = self.stretches.state(start, stop)
        probabilities = self.stretches.probabilities(start, stop)
        gaps_close = probabilities[[DRIFTING, REVERTING]].sum() >= SURE
        may_shift = state != DRIFTING and (gaps_close or np.argmax(probabilities) == REVERTING)
        least = LIKELY_SHIFT * probabilities[REVERTING]
        edges = [start, *(self.stretches.shifts(start, stop, least) if may_shift else []), stop]
        parts: list[Part] = []
        for first, last in itertools.pairwise(edges):
            part = self._part(first, last, state, may_creep=len(edges) == 2)
            if not parts:
                parts.append(part)
            elif shift := shifts.between(
                parts[-1].fit, part.fit, self.data[parts[-1].start : last, 1:]
            ):
                parts[-1:] = self._redated(parts[-1], part._replace(shift=shift))
            else:
                may_creep = (parts[-1].start, last) == (start, stop)
                joined = self._part(parts[-1].start, last, state, may_creep)
                parts[-1] = joined._replace(shift=parts[-1].shift)
        return parts

    def all(self) -> list[Part]:
        parts: list[Part] = []
        for first, last in itertools.pairwise([0, *self.jumps, len(self.t)]):
            for span in itertools.pairwise([*self.stretches.of_states(first, last), last]):
                parts += self._with_shifts(*span)
        for k, (before, part) in enumerate(itertools.pairwise(parts), 1):
            if size := self.jumps.get(part.start):
                shift = shifts.of_slope(before.fit, part.fit) or Shift("level", size)
                parts[k] = part._replace(shift=shift)
        return parts


class Told(NamedTuple):
    episodes: tuple[Episode, ...]
    gap: np.ndarray  # at each row that is shown
    sudden: frozenset[int]  # the positions of the jumps


class Teller(NamedTuple):
    """Puts parts in the user's positions, dates and units."""

    clean: Clean
    calendar: Calendar
    units: np.ndarray  # of each column

    def _position(self, row: int) -> int:
        return self.clean.position(row + 1) if row else 1

    def time(self, position: int) -> Hashable:
        return self.calendar.label(self.clean.rows[position - 1])

    def _estimates(self, fit: Fit, t: np.ndarray) -> dict[str, Any]:
        unit = float(self.units[0])
        found = {"level": unit * float(fit.level[0]), "trend": unit * fit.trend}
        if fit.gap is None or fit.half_life is None:
            return found
        # Where short gaps were closed up, one step stands for more time.
        step = np.minimum(np.diff(t), 5).mean() if len(t) > 1 else 1
        half_life, *interval = np.multiply(fit.half_life, step).tolist()
        slopes = {
            name: np.multiply(slope, unit / own).tolist()
            for name, slope, own in zip(self.clean.names, fit.slopes, self.units[1:], strict=False)
        }
        return found | {
            "deviation": unit * float(fit.gap.std()),
            "half_life": half_life,
            "half_life_interval": tuple(interval),
            "slopes": {name: point for name, (point, *_) in slopes.items()},
            "slopes_interval": {name: tuple(ends) for name, (_, *ends) in slopes.items()},
        }

    def _jump(self, shift: Shift) -> float:
        per = self.units[1 + shift.regressor] if shift.kind == "slope" else 1
        return float(shift.size * self.units[0] / per)

    def episode(self, part: Part, date: Date | None, parts: _Parts) -> Episode:
        probabilities = parts.stretches.probabilities(part.start, part.stop)
        first, second = np.argsort(-probabilities)[:2]
        is_undecided = part.state == UNDECIDED
        start = self._position(part.start)
        end = self._position(part.stop) - 1 if part.stop < len(parts.t) else len(self.clean.rows)
        return Episode(
            state="undecided" if is_undecided else STATES[part.state],
            probability=min(float(probabilities[first if is_undecided else part.state]), 1.0),
            between=(STATES[first], STATES[second]) if is_undecided else None,
            start=start,
            start_time=self.time(start),
            start_interval=(self._position(date.earliest), self._position(date.latest))
            if date
            else (1, 1),
            end=end,
            end_time=self.time(end),
            change=part.shift.kind if part.shift else "state" if date else None,
            change_probability=date.probability if date else None,
            jump=self._jump(part.shift) if part.shift else None,
            **self._estimates(part.fit, parts.t[part.start : part.stop]),
        )

    def told(self, data: Data, history: History, degree: int | None) -> Told:
        """`data` are the observed rows in these units, without their seasons and not closed up."""
        parts = _Parts(data, self.clean.times, history, degree)
        found = parts.all()
        dates = parts.stretches.dates([each.start for each in found])
        dates = [
            Date(part.start, part.start, 1.0) if part.start in parts.jumps else date
            for part, date in zip(found[1:], dates, strict=True)
        ]
        gap = np.full(len(data), np.nan)
        for start, stop, _, fit, _ in found:
            if fit.gap is not None:  # a spike is left out of the fit, and not out of the gaps
                spikes = (data - parts.data)[start:stop, : 1 + len(fit.slopes)]
                gap[start:stop] = fit.gap + levels.without_regressors(spikes, fit.slopes)
        return Told(
            tuple(map(self.episode, found, [None, *dates], itertools.repeat(parts))),
            self.clean.with_holes(gap * self.units[0]),
            frozenset(map(self._position, parts.jumps)),
        )
