"""What the results of studies share: figures with standard errors, in rows and columns."""

import abc
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxkpss.core.checks import InputError
from jaxkpss.report import tables
from jaxkpss.storage import files, sheets

Cell = TypeVar("Cell")


def by_name(name: str, given: Any) -> dict[Hashable, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{name} must be a mapping from names to at least one, such as a dict.")
    return dict(given)


class Tabular(abc.ABC):
    def __repr__(self) -> str:
        return tables.as_text(self._laid_out())

    @abc.abstractmethod
    def table(self) -> list[dict[str, Any]]: ...

    @abc.abstractmethod
    def _laid_out(self) -> tables.Table: ...

    def to_csv(self, path: files.Location | None = None) -> str:
        """`table()` as CSV.

        Args:
            path: a file to write it to.

        Returns:
            The text.
        """
        return sheets.to_csv(self.table(), path)

    def to_latex(self, path: files.Location | None = None, *, escape: bool = True) -> str:
        """The main figures as a tabular for booktabs, with standard errors in brackets.

        Args:
            path: a file to write it to.
            escape: if false, your labels are LaTeX as you gave them.

        Returns:
            The text.
        """
        return tables.as_latex(self._laid_out(), path, escape)


@dataclass(frozen=True, eq=False, repr=False)
class TwoWayTable(Tabular, Mapping[tuple[Hashable, Hashable], Cell]):
    _cells: dict[tuple[Hashable, Hashable], Cell]

    def __getitem__(self, key: tuple[Hashable, Hashable]) -> Cell:
        if key not in self._cells:
            firsts, seconds = (list(dict.fromkeys(each)) for each in zip(*self, strict=True))
            raise KeyError(f"{key!r} is not one of {firsts} with one of {seconds}.")
        return self._cells[key]

    def __iter__(self) -> Iterator[tuple[Hashable, Hashable]]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)
