"""From series to their posteriors, with their outliers and jumps taken care of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import model, posterior, selection, shifts
from jaxkpss.segment.p_values import Setting
from jaxkpss.segment.posterior import Posterior, Screened
from jaxkpss.segment.regression import Response
from jaxkpss.segment.shifts import Shift
from jaxkpss.tsa import outliers
from jaxkpss.tsa.outliers import Data, Jump, Outlier
from jaxkpss.tsa.volatility import volatility

SCREENED_AT_ONCE = 32_000  # values, whose arrays stay in the processor's cache
PLAIN_JUMP = 100.0  # deviations


class Sample(NamedTuple):
    data: Data  # the observed rows, closed up
    t: np.ndarray  # their times
    block: int = 1  # rows to average, where a season changes


class History(NamedTuple):
    posterior: Posterior
    outliers: Sequence[Outlier] = ()
    jumps: Sequence[Jump] = ()
    shifts: Sequence[Shift] = ()

    @classmethod
    def undecided(cls, length: int) -> "History":
        """Of a series that holds no evidence: even odds of a unit root."""
        classes = np.zeros((model.CLASSES, length))
        classes[[model.WANDERING, model.REVERTING]] = 0.5
        return cls(Posterior(classes, np.zeros(length), np.zeros(length), -np.inf))

    @property
    def length(self) -> int:
        """Of the series that was judged, in blocks."""
        return len(self.posterior.changes) // self.posterior.block


def _screened(series: Sequence[Sample], setting: Setting) -> dict[int, Screened]:
    by_shape: dict[tuple[int, ...], list[int]] = {}
    for k, each in enumerate(series):
        if each.block == 1 and len(each.data) <= posterior.LONGEST:
            by_shape.setdefault(each.data.shape, []).append(k)
    found: dict[int, Screened] = {}
    for (length, width), members in by_shape.items():
        count = max(1, SCREENED_AT_ONCE // (length * width**2))
        for first in range(0, len(members), count):
            some = members[first : first + count]
            data = [series[k].data for k in some]
            screened = posterior.screen(data, setting.prior, setting.assume_reverting)
            found.update(zip(some, screened, strict=True))
    return found


def _jumps(data: Data, t: np.ndarray) -> list[Jump]:
    """Of the series, beyond what its regressors explain."""
    differences = np.diff(data.T)[None]
    response = Response.of(differences, volatility(differences[:, 0]))
    return outliers.jumps(response.differences[0], np.diff(t))


def _without_crowded(data: Data, jumps: Sequence[Jump], shortest: int) -> Data:
    """No segment fits between a jump and an end, or another jump, that is near. So those go."""
    data, previous = data.copy(), 0
    for row, size, _ in jumps:
        if min(row - previous, len(data) - 1 - row) < shortest:
            data[row:, 0] -= size
        else:
            previous = row
    return data


def _cut_short(data: Data, jumps: Sequence[Jump]) -> Data:
    """A larger jump than `PLAIN_JUMP` is no plainer, and would cost the running sums digits."""
    capped = [
        each._replace(size=each.size * min(1, PLAIN_JUMP / each.deviations)) for each in jumps
    ]
    data = _without_crowded(data, capped, shifts.SHORTEST)
    for jump, left in zip(jumps, capped, strict=True):
        data[jump.row :, 0] -= jump.size - left.size
    return data


def _posterior(
    data: Data, jumps: Sequence[Jump], block: int, known: Screened, setting: Setting
) -> Posterior:
    """Spikes go here alone. The filter flattens a burst, which would then look like two shifts."""
    filtered = outliers.without_spikes(data)
    in_blocks = posterior.in_blocks(_without_crowded(filtered, jumps, model.SHORTEST), block)
    known = known if filtered is data else Screened()
    return posterior.posterior(in_blocks, setting.prior, setting.assume_reverting, known)


def _history(series: Sample, screened: Screened, setting: Setting) -> History:
    data, block, additive, jumps = series.data, series.block, [], []
    if screened.may_have_outliers:
        additive = outliers.additive(data)
        data = outliers.without(data, additive)
        jumps = _jumps(data, series.t)
    found = screened.walk or _posterior(
        data, jumps, block, Screened() if additive else screened, setting
    )
    in_blocks = posterior.in_blocks(_cut_short(data, jumps), block)
    found, listed = selection.with_shifts(in_blocks, found, setting)
    if block > 1:
        found = posterior.from_blocks(found, block, len(data))
    return History(
        found, additive, jumps, [each.moved(len(data) % block, block) for each in listed]
    )


def histories(series: Sequence[Sample], setting: Setting) -> list[History]:
    """Each series gets what it would get alone."""
    screened = _screened(series, setting)
    return [_history(each, screened.get(k, Screened()), setting) for k, each in enumerate(series)]
