"""What `compare` and `critical_values` share: figures with standard errors, in rows and columns."""

import abc
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import aligned, printable
from jaxkpss.storage import files, sheets

Cell = TypeVar("Cell")


def by_name(name: str, given: Any) -> dict[Hashable, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{name} must be a mapping from names to at least one, such as a dict.")
    return dict(given)


@dataclass(frozen=True, eq=False, repr=False)
class TwoWayTable(Mapping[tuple[Hashable, Hashable], Cell]):
    _cells: dict[tuple[Hashable, Hashable], Cell]

    @property
    def _firsts(self) -> list[Hashable]:
        return list(dict.fromkeys(first for first, _ in self))

    @property
    def _seconds(self) -> list[Hashable]:
        return list(dict.fromkeys(second for _, second in self))

    def __getitem__(self, key: tuple[Hashable, Hashable]) -> Cell:
        if key not in self._cells:
            raise KeyError(f"{key!r} is not one of {self._firsts} with one of {self._seconds}.")
        return self._cells[key]

    def __iter__(self) -> Iterator[tuple[Hashable, Hashable]]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return "\n".join(aligned(self._laid_out(printable, latex=False)))

    @abc.abstractmethod
    def table(self) -> list[dict[str, Any]]: ...

    @abc.abstractmethod
    def _laid_out(self, spelt: Any, latex: bool) -> list[list[str]]:
        """A header and rows, with each name as `spelt` gives it."""

    def to_csv(self, path: files.Location | None = None) -> str:
        """`table()` as CSV.

        Args:
            path: a file to write it to.

        Returns:
            The text.
        """
        return sheets.to_csv(self.table(), path)

    def to_latex(self, path: files.Location | None = None) -> str:
        """The main figures as a LaTeX tabular, with standard errors in brackets.

        Args:
            path: a file to write it to.

        Returns:
            The text.
        """
        return sheets.to_latex(self._laid_out(sheets.escaped, latex=True), path)
