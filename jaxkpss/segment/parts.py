"""From a series' posterior to its parts, each with its state, its date and its own fit.

Positions count the observed rows from 0.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import fits, shifts
from jaxkpss.segment.fits import Fit
from jaxkpss.segment.history import History
from jaxkpss.segment.model import COINTEGRATED, DRIFTING, EXPLOSIVE, REVERTING, WANDERING
from jaxkpss.segment.shifts import Shift
from jaxkpss.segment.stretches import UNDECIDED, Date, Stretches
from jaxkpss.tsa import outliers
from jaxkpss.tsa.outliers import Data

FEWEST_TO_DRIFT = 20  # observations, for a local level to be told from its noise
CLEAR = 4.0  # standard errors by which a slope must change at a jump, for that to be its shift


class Change(NamedTuple):
    """What a shift does."""

    kind: str
    size: float
    regressor: int = 0  # whose slope it is


class Part(NamedTuple):
    start: int
    stop: int
    state: int
    probabilities: np.ndarray  # of each state, on average over its times
    fit: Fit
    shift: Change | None = None  # that began it
    date: Date | None = None  # of what began it


def _of_slope(before: Fit, after: Fit, least: float) -> Change | None:
    """The slope that changes most clearly, if by so many standard errors."""
    sizes = [b.point - a.point for a, b in zip(before.slopes, after.slopes, strict=False)]
    ratios = [
        abs(size) / (math.hypot(a.standard_error, b.standard_error) + 1e-300)
        for size, a, b in zip(sizes, before.slopes, after.slopes, strict=False)
    ]
    if not ratios or max(ratios) < least:
        return None
    return Change("slope", sizes[k := int(np.argmax(ratios))], k)


def _change(kind: str, before: Fit, after: Fit, regressors: np.ndarray) -> Change:
    """A level is compared where the regressors stand at the shift."""
    if kind == "trend":
        return Change(kind, after.trend - before.trend)
    if kind == "slope" and (found := _of_slope(before, after, 0)):
        return found
    there = np.r_[0, regressors][None]
    old = before.level[-1] + before.trend - fits.without_regressors(there, before.slopes)[0]
    new = after.level[0] - fits.without_regressors(there, after.slopes)[0]
    return Change("level", float(new - old))


class _Cutter:
    """Cuts a series where it jumps, where its state changes, and where a fit shifts."""

    def __init__(self, data: Data, t: np.ndarray, history: History, degree: int | None) -> None:
        self.data = outliers.without(data, history.outliers)
        self.t = t
        self.posterior = history.posterior
        self.stretches = Stretches(history.posterior)
        self.jumps = {jump.row: jump.size for jump in history.jumps}
        self.shifts = history.shifts
        self.degree = degree

    def _fit(self, start: int, stop: int, state: int, beside: Sequence[Shift]) -> Fit:
        """An undecided stretch is fitted as the likeliest of the states that have residuals."""
        data, t = self.data[start:stop], self.t[start:stop]
        if state in (WANDERING, EXPLOSIVE):
            return fits.random_walk(
                data[:, 0], t, may_drift=self.degree != 0 and state == WANDERING
            )
        classes = self.posterior.classes[:, start:stop].mean(axis=1)
        mean_reverting = classes[[DRIFTING, REVERTING, COINTEGRATED]].sum()
        is_sloping = self.posterior.sloping[start:stop].mean() > mean_reverting / 2
        turns = any(each.kind == "trend" for each in beside)
        degree = int(is_sloping or turns) if self.degree is None else self.degree
        if not beside and classes[DRIFTING] > mean_reverting / 2 and len(t) >= FEWEST_TO_DRIFT:
            return fits.drifting(data, t, degree > 0)
        by_itself = classes[REVERTING] >= classes[COINTEGRATED] or len(t) < 3
        return fits.stationary(data[:, :1] if by_itself else data, t, degree)

    def _with_shifts(self, start: int, stop: int) -> list[Part]:
        """Of a stretch in one state. A shift near its edge is the change that made the edge."""
        state, near = self.stretches.state(start, stop), shifts.SHORTEST
        inside = [each for each in self.shifts if start + near <= each.row <= stop - near]
        inside = inside if state in (REVERTING, UNDECIDED) else []
        rows = [each.row for each in inside]
        spans = list(itertools.pairwise([start, *rows, stop]))
        if inside and self.data.shape[1] == 1:
            cuts = [row - start for row in rows]
            found = fits.shifting(
                self.data[start:stop, 0], self.t[start:stop], inside[0].form, cuts
            )
        else:
            found = [self._fit(*span, state, inside) for span in spans]
        probabilities = self.stretches.probabilities(start, stop)
        parts = [
            Part(*span, state, probabilities, fit) for span, fit in zip(spans, found, strict=True)
        ]
        for k, shift in enumerate(inside, 1):
            change = _change(shift.kind, found[k - 1], found[k], self.data[shift.row, 1:])
            earliest, latest = max(shift.earliest, start), min(shift.latest, stop - 1)
            parts[k] = parts[k]._replace(
                shift=change, date=Date(earliest, latest, shift.probability)
            )
        return parts

    def all(self) -> list[Part]:
        pieces = itertools.pairwise([0, *self.jumps, len(self.t)])
        starts = [start for piece in pieces for start in self.stretches.of_states(*piece)]
        stops, dates = [*starts[1:], len(self.t)], [None, *self.stretches.dates(starts)]
        parts: list[Part] = []
        for start, stop, date in zip(starts, stops, dates, strict=True):
            first, *rest = self._with_shifts(start, stop)
            if size := self.jumps.get(start):
                change = _of_slope(parts[-1].fit, first.fit, CLEAR) or Change("level", size)
                first, date = first._replace(shift=change), Date(start, start, 1.0)
            parts += [first._replace(date=date), *rest]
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
