"""From series to their posteriors, with their spikes and jumps taken care of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.analysis.hindsight import events, models, posterior
from jaxkpss.analysis.hindsight.events import Data, Events
from jaxkpss.analysis.hindsight.posterior import Posterior, Screened
from jaxkpss.analysis.hindsight.table import Setting

SCREENED_AT_ONCE = 32_000  # values


class Series(NamedTuple):
    data: Data  # the observed rows, closed up
    t: np.ndarray  # their times
    block: int = 1  # rows to average, where a season wanders


class History(NamedTuple):
    posterior: Posterior
    events: Events = Events()

    @property
    def length(self) -> int:
        """Of the series that was judged, in blocks."""
        return len(self.posterior.changes) // self.posterior.block


def _screened(series: Sequence[Series], setting: Setting) -> dict[int, Screened]:
    by_shape: dict[tuple[int, ...], list[int]] = {}
    for k, each in enumerate(series):
        if each.block == 1 and len(each.data) <= models.LONGEST:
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


def _history(series: Series, screened: Screened, setting: Setting) -> History:
    if screened.walk:
        return History(screened.walk)
    wild = events.find(series.data, series.t) if screened.may_be_wild else Events()
    data = events.without_crowded_jumps(events.without_spikes(series.data, wild.spikes), wild)
    known = Screened() if wild.spikes else screened
    prior, assume_reverting, _ = setting
    return History(posterior.posterior(data, prior, assume_reverting, known, series.block), wild)


def histories(series: Sequence[Series], setting: Setting) -> list[History]:
    """Each series gets what it would get alone."""
    screened = _screened(series, setting)
    return [_history(each, screened.get(k, Screened()), setting) for k, each in enumerate(series)]
