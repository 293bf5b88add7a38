"""What the results of `monitor` and `detect` have in common, for one series and for many."""

import abc
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from jaxkpss.analysis.series import Series
from jaxkpss.core.checks import InputError
from jaxkpss.report.calendar import Dates
from jaxkpss.storage import files, sheets


def no_values() -> Any:
    """A field for an array, which a series with an error lacks."""
    return field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    name: Hashable
    _: KW_ONLY
    values: np.ndarray = no_values()
    dates: Dates = field(default=Dates(), repr=False)
    p_value: float | None = None
    filled: int = field(default=0, repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None

    @classmethod
    def of(cls, series: Series, **findings: Any) -> Self:
        shared: Any = {name: getattr(series, name) for name in ("dates", "filled", "notices")}
        return cls(series.name, values=series.columns[0], **shared | findings)

    @property
    def observations(self) -> int:
        """How many were used."""
        return len(self.values)


One = TypeVar("One", bound=Outcome)


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    # SciPy has this too, but importing scipy.stats takes as long as starting JAX.
    order = np.argsort(p)[::-1]
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


class Outcomes(Mapping[Hashable, One]):
    def __init__(self, results: Sequence[One], notices: Sequence[str] = ()) -> None:
        self._results = {result.name: result for result in results}
        self.notices = tuple(notices)

    def __getitem__(self, name: Hashable) -> One:
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @functools.cached_property
    def adjusted(self) -> dict[Hashable, float]:
        """Benjamini-Hochberg adjusted p-values: keep those under q for a false discovery rate q."""
        tested = {name: each.p_value for name, each in self.items() if each.p_value is not None}
        values = benjamini_hochberg(np.array(list(tested.values())))
        return dict(zip(tested, values.tolist(), strict=True))

    @abc.abstractmethod
    def table(self) -> list[dict[str, Any]]: ...

    def to_csv(self, path: files.Location) -> None:
        """Write `table()`. Text that a spreadsheet would run as a formula gets a leading '.

        Args:
            path: the file.
        """
        rows = [{**row, "warnings": " ".join(row["warnings"])} for row in self.table()]
        sheets.to_csv(rows, path)


def only(outcomes: Outcomes[One]) -> One:
    """That of a single series, with the table's notices. Its error is raised."""
    [outcome] = outcomes.values()
    if outcome.error:
        raise InputError(outcome.error)
    return dataclasses.replace(outcome, notices=outcomes.notices + outcome.notices)
