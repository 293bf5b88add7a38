"""From series to their posteriors, with their outliers and jumps taken care of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import model, posterior
from jaxkpss.segment.p_values import Setting
from jaxkpss.segment.posterior import Posterior, Screened
from jaxkpss.segment.regression import Response
from jaxkpss.tsa import outliers
from jaxkpss.tsa.outliers import Data, Jump, Outlier
from jaxkpss.tsa.volatility import volatility

SCREENED_AT_ONCE = 32_000  # values, whose arrays stay in the processor's cache


class Sample(NamedTuple):
    data: Data  # the observed rows, closed up
    t: np.ndarray  # their times
    block: int = 1  # rows to average, where a season changes


class History(NamedTuple):
    posterior: Posterior
    outliers: Sequence[Outlier] = ()
    jumps: Sequence[Jump] = ()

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


def _without_crowded(data: Data, jumps: Sequence[Jump]) -> Data:
    """No segment fits between a jump and an end, or another jump, that is near. So those go."""
    data, previous = data.copy(), 0
    for row, size, _ in jumps:
        if min(row - previous, len(data) - 1 - row) < model.SHORTEST:
            data[row:, 0] -= size
        else:
            previous = row
    return data


def _history(series: Sample, screened: Screened, setting: Setting) -> History:
    if screened.walk:
        return History(screened.walk)
    data, additive, jumps = series.data, [], []
    if screened.may_have_outliers:
        additive = outliers.additive(data)
        data = outliers.without(data, additive)
        jumps = _jumps(data, series.t)
        data = _without_crowded(data, jumps)
    known = Screened() if additive else screened
    found = posterior.posterior(data, setting.prior, setting.assume_reverting, known, series.block)
    return History(found, additive, jumps)


def histories(series: Sequence[Sample], setting: Setting) -> list[History]:
    """Each series gets what it would get alone."""
    screened = _screened(series, setting)
    return [_history(each, screened.get(k, Screened()), setting) for k, each in enumerate(series)]
