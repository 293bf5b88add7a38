"""What is known of one monitored series."""

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from jaxkpss.design.design import Design
from jaxkpss.io.times import iso
from jaxkpss.report.calendar import format_time
from jaxkpss.report.outcome import Outcome, no_values


@dataclass(frozen=True, eq=False)
class Record(Outcome):
    _: KW_ONLY
    design: Design = field(default=None, repr=False)  # type: ignore[assignment]  # None on an error
    statistic: np.ndarray = no_values()
    signal: int | None = None
    extreme: float = math.nan
    power: float | None = field(default=None, repr=False)
    _limits: Any = field(default=None, repr=False)  # at each observation, if the limit varies
    _own_horizon: bool = field(default=False, repr=False)

    @property
    def change(self) -> int | None:
        return None

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    @property
    def signalled(self) -> bool:
        """Whether there is a signal."""
        return self.signal is not None

    @property
    def p_is_bound(self) -> bool:
        """Whether the extreme is beyond what was simulated, so p is only an upper bound."""
        return self.p_value is not None and self.p_value <= self.design._resolution

    @property
    def signal_time(self) -> Hashable:
        """The signal's date or index label; without those, its position in the input from 1."""
        return self._label(self.signal)

    @property
    def change_time(self) -> Hashable:
        """The date or label of `change`."""
        return self._label(self.change)

    @property
    def _far_short(self) -> bool:
        """Whether so much of the horizon is still to come that a summary should say so."""
        return not self.design._endless and self.observations < 0.75 * self.design.chart.end

    def _margin(self, score: Any) -> Any:
        """How far a score stays from the limit, in powers of ten if the scores suit that."""
        chart, limit = self.design.chart, self.design._threshold
        if chart.logarithmic:
            return np.log10(np.maximum(score / limit, 1e-30))
        return chart.side.sign * (score - limit)

    def _when(self, t: int) -> str:
        found, times = self._label(t), self._calendar.times
        if isinstance(found, int | float) and times and times.zoned:  # since 1970
            [found] = iso(times, [self._rows[t - 1]])
        text = format_time(found)
        return f"observation {t:,}" + ("" if text == str(t) else f" ({text})")
