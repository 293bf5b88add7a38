"""The results of many series by name, and what testing them all at once does to the p-values."""

import abc
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss import figures
from jaxkpss.core.checks import InputError
from jaxkpss.io.table import Table
from jaxkpss.report.calendar import Calendar
from jaxkpss.report.outcome import One
from jaxkpss.storage import files, sheets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIDE_BY_SIDE = 3  # series, beyond which a plot is an overview


def calendars(table: Table) -> list[Calendar]:
    """That of each column. Most share the table's."""
    shared = Calendar.of(table.times)
    return [Calendar.of(each.own.times) if each.own else shared for each in table.columns]


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    # SciPy has this too, but importing scipy.stats takes as long as starting JAX.
    order = np.argsort(p)[::-1]
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


class ByName(Mapping[Hashable, One]):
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

    @abc.abstractmethod
    def _ranked(self) -> list[One]: ...

    @abc.abstractmethod
    def _side_by_side(self) -> "Figure": ...

    @abc.abstractmethod
    def _overview(self) -> "Figure": ...

    def plot(self, path: files.Location | None = None) -> "Figure":
        """Up to three series side by side, or else an overview.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        figure = self._side_by_side() if len(self) <= SIDE_BY_SIDE else self._overview()
        return figures.finish(figure, path)

    def to_csv(self, path: files.Location) -> None:
        """Write `table()`. Text that a spreadsheet would run as a formula gets a leading '.

        Args:
            path: the file.
        """
        rows = [{**row, "warnings": " ".join(row["warnings"])} for row in self.table()]
        sheets.to_csv(rows, path)

    def _noted(self, summary: str) -> str:
        return "\n".join([summary, *(f"Note: {notice}" for notice in self.notices)])

    def _only(self) -> One:
        """The result of a lone series, with the table's notices. Its error is raised."""
        [result] = self.values()
        if result.error:
            raise InputError(result.error)
        return dataclasses.replace(result, notices=self.notices + result.notices)
