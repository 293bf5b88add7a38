"""What is known of one monitored series. Summaries and plots read it, and work nothing out."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.core.text import printable
from jaxkpss.design.design import Design
from jaxkpss.io.times import Times, iso


def format_p(p: float, bound: bool) -> str:
    return f"< {p:.1e}" if bound else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"


def format_time(label: Any) -> str:
    """A date or index label as text, without a midnight that says nothing."""
    return printable(label, 40).removesuffix(" 00:00:00")


def label(times: Times | None, row: int) -> Any:
    """The date or label of the row with this index."""
    found = row + 1 if times is None else times.labels[row]
    return found.item() if isinstance(found, np.number) else found


@dataclass(frozen=True, eq=False)
class Record:
    name: Hashable
    design: Design = field(default=None, repr=False)  # type: ignore[assignment]  # None on an error
    values: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    statistic: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    signal: int | None = None
    extreme: float = math.nan
    p_value: float | None = None
    filled: int = 0
    notices: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None
    power: float | None = field(default=None, repr=False)
    _times: Times | None = field(default=None, repr=False)
    _rows: Any = field(default=(), repr=False)  # the table's row of each observation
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
    def observations(self) -> int:
        """How many were monitored."""
        return len(self.values)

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
        return self.design.arl is None and self.observations < 0.75 * self.design.chart.horizon

    def _margin(self, score: Any) -> Any:
        """How far a score stays from the limit, in powers of ten if the scores suit that."""
        chart, limit = self.design.chart, self.design._threshold
        if chart.logarithmic:
            return np.log10(np.maximum(score / limit, 1e-30))
        return chart.side.sign * (score - limit)

    def _label(self, t: int | None) -> Any:
        return t and label(self._times, self._rows[t - 1])

    def _when(self, t: int) -> str:
        found = self._label(t)
        if isinstance(found, int | float) and self._times and self._times.zoned:  # since 1970
            [found] = iso(self._times, [self._rows[t - 1]])
        text = format_time(found)
        return f"observation {t:,}" + ("" if text == str(t) else f" ({text})")
