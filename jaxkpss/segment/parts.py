"""From a series' posterior to its parts, each with its state, its date and its own fit.

Positions count the observed rows from 0.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import fits, shifts
from jaxkpss.segment.fits import Fit
from jaxkpss.segment.history import History
from jaxkpss.segment.model import COINTEGRATED, DRIFTING, EXPLOSIVE, REVERTING, WANDERING
from jaxkpss.segment.shifts import Shift
from jaxkpss.segment.stretches import SURE, Date, Stretches
from jaxkpss.tsa import outliers
from jaxkpss.tsa.outliers import Data

LIKELY_SHIFT = 0.5  # its probability, if the stretch is stationary, from which it is tested
FEWEST_TO_DRIFT = 20  # observations, for a local level to be told from its noise


class Part(NamedTuple):
    start: int
    stop: int
    state: int
    probabilities: np.ndarray  # of each state, on average over its times
    fit: Fit
    shift: Shift | None = None  # that began it
    date: Date | None = None  # of what began it


class _Cutter:
    """Cuts a series where it jumps, where its state changes, and where a fit shifts."""

    def __init__(self, data: Data, t: np.ndarray, history: History, degree: int | None) -> None:
        self.data = outliers.without(data, history.outliers)
        self.t = t
        self.posterior = history.posterior
        self.stretches = Stretches(history.posterior)
        self.jumps = {jump.row: jump.size for jump in history.jumps}
        self.degree = degree

    def _fit(self, start: int, stop: int, state: int, has_no_shift: bool) -> Fit:
        """An undecided stretch is fitted as the likeliest of the states that have residuals."""
        data, t = self.data[start:stop], self.t[start:stop]
        if state in (WANDERING, EXPLOSIVE):
            return fits.random_walk(
                data[:, 0], t, may_drift=self.degree != 0 and state == WANDERING
            )
        classes = self.posterior.classes[:, start:stop].mean(axis=1)
        mean_reverting = classes[[DRIFTING, REVERTING, COINTEGRATED]].sum()
        is_sloping = self.posterior.sloping[start:stop].mean() > mean_reverting / 2
        degree = int(is_sloping) if self.degree is None else self.degree
        if has_no_shift and classes[DRIFTING] > mean_reverting / 2 and len(t) >= FEWEST_TO_DRIFT:
            return fits.drifting(data, t, degree > 0)
        by_itself = classes[REVERTING] >= classes[COINTEGRATED] or len(t) < 3
        return fits.stationary(data[:, :1] if by_itself else data, t, degree)

    def _part(self, start: int, stop: int, state: int, has_no_shift: bool) -> Part:
        probabilities = self.stretches.probabilities(start, stop)
        return Part(start, stop, state, probabilities, self._fit(start, stop, state, has_no_shift))

    def _redated(self, before: Part, after: Part) -> tuple[Part, Part]:
        """The cuts' grid may be too coarse for a level shift, so the fits date it."""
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
        earlier = self._part(start, at, before.state, has_no_shift=False)
        later = self._part(at, stop, after.state, has_no_shift=False)
        shift = shifts.between(earlier.fit, later.fit, data[:, 1:]) or after.shift
        return earlier._replace(shift=before.shift), later._replace(shift=shift)

    def _with_shifts(self, start: int, stop: int) -> list[Part]:
        """A likely change within one state counts if the fits on its two sides clearly differ."""
        state = self.stretches.state(start, stop)
        probabilities = self.stretches.probabilities(start, stop)
        surely_reverts = probabilities[[DRIFTING, REVERTING]].sum() >= SURE
        may_shift = state != DRIFTING and (surely_reverts or np.argmax(probabilities) == REVERTING)
        least = LIKELY_SHIFT * probabilities[REVERTING]
        edges = [start, *(self.stretches.shifts(start, stop, least) if may_shift else []), stop]
        parts: list[Part] = []
        for first, last in itertools.pairwise(edges):
            part = self._part(first, last, state, has_no_shift=len(edges) == 2)
            if not parts:
                parts.append(part)
            elif shift := shifts.between(
                parts[-1].fit, part.fit, self.data[parts[-1].start : last, 1:]
            ):
                parts[-1:] = self._redated(parts[-1], part._replace(shift=shift))
            else:
                has_no_shift = (parts[-1].start, last) == (start, stop)
                joined = self._part(parts[-1].start, last, state, has_no_shift)
                parts[-1] = joined._replace(shift=parts[-1].shift)
        return parts

    def all(self) -> list[Part]:
        parts: list[Part] = []
        for first, last in itertools.pairwise([0, *self.jumps, len(self.t)]):
            for span in itertools.pairwise([*self.stretches.of_states(first, last), last]):
                parts += self._with_shifts(*span)
        dates = self.stretches.dates([each.start for each in parts])
        for k, (part, date) in enumerate(zip(parts[1:], dates, strict=True), 1):
            if size := self.jumps.get(part.start):
                shift = shifts.of_slope(parts[k - 1].fit, part.fit) or Shift("level", size)
                part, date = part._replace(shift=shift), Date(part.start, part.start, 1.0)
            parts[k] = part._replace(date=date)
        return parts


def parts_of(
    data: Data, t: np.ndarray, history: History, degree: int | None
) -> tuple[list[Part], np.ndarray]:
    """Those, and the residuals. `data` are the observed rows, without seasons and not closed up."""
    cutter = _Cutter(data, t, history, degree)
    parts, residuals = cutter.all(), np.full(len(data), np.nan)
    for part in parts:
        if part.fit.residuals is not None:  # an outlier is left out of the fit, and keeps its own
            rows = slice(part.start, part.stop)
            excess = fits.without_regressors(data[rows] - cutter.data[rows], part.fit.slopes)
            residuals[rows] = part.fit.residuals + excess
    return parts, residuals
