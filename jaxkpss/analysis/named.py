"""The results of many series by name, and what testing them all at once does to the p-values."""

import abc
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.report.record import Record
from jaxkpss.report.story import Story
from jaxkpss.storage import files, sheets

One = TypeVar("One", bound=Record | Story)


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
