"""What the results of `monitor` and `detect` have in common."""

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

import numpy as np

from jaxkpss.report.calendar import Calendar


def format_p(p: float, bound: bool = False) -> str:
    return f"< {p:.1e}" if bound else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"


def no_values() -> Any:
    """A field for an array, which a series with an error lacks."""
    return field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one series. Words and plots read it, and work nothing out."""

    name: Hashable
    _: KW_ONLY
    values: np.ndarray = no_values()
    p_value: float | None = None
    filled: int = field(default=0, repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None
    _calendar: Calendar = field(default=Calendar(None), repr=False)
    _rows: Any = field(default=(), repr=False)  # the table's row of each observation

    @property
    def observations(self) -> int:
        """How many were used."""
        return len(self.values)

    def _label(self, position: int | None) -> Any:
        """The date or label there, as the user gave it."""
        return position and self._calendar.label(self._rows[position - 1])

    def _date(self, position: int) -> str:
        """That in words."""
        return self._calendar.date(self._rows[position - 1])

    def _abscissa(self) -> np.ndarray:
        times = self._calendar.times
        return np.asarray(self._rows) + 1 if times is None else times.local[self._rows]


One = TypeVar("One", bound=Outcome)


def by_cause(outcomes: Iterable[One]) -> dict[str, list[One]]:
    """Those that have an error, under each distinct one."""
    causes: dict[str, list[One]] = {}
    for outcome in outcomes:
        if outcome.error:
            causes.setdefault(outcome.error, []).append(outcome)
    return causes
