"""The results of many series, and what testing them all at once does to the p-values."""

import csv
import functools
import io
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.core.text import spreadsheet_safe
from jaxkpss.monitoring.result import Result
from jaxkpss.report import plots, summaries
from jaxkpss.storage import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    # SciPy has this too, but importing scipy.stats takes as long as starting JAX.
    order = np.argsort(p)[::-1]
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


class Panel(Mapping[Hashable, Result]):
    """A mapping from each series' name or position to its `Result`, in the order of the input.

    Args:
        results: one for each series, with distinct names.
        notices: what was done to the table as a whole.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), paths=2000)
        >>> panel = jk.monitor({"a": jk.sample(None, 100)[0], "b": [1.0] * 100}, design)
        >>> list(panel), list(panel.adjusted), panel["b"].error[:20]
        (['a', 'b'], ['a'], 'No variation is left')
    """

    def __init__(self, results: Sequence[Result], notices: Sequence[str] = ()) -> None:
        self._results = {result.name: result for result in results}
        self.notices = tuple(notices)

    def __getitem__(self, name: Hashable) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"Panel({len(self)} series, {sum(each.signalled for each in self.values())} signals)"

    @functools.cached_property
    def adjusted(self) -> dict[Hashable, float]:
        """Benjamini-Hochberg adjusted p-values: keep those under q for a false discovery rate q."""
        tested = {name: each.p_value for name, each in self.items() if each.p_value is not None}
        values = benjamini_hochberg(np.array(list(tested.values())))
        return dict(zip(tested, values.tolist(), strict=True))

    def _ranked(self) -> list[Result]:
        def order(result: Result) -> tuple[bool, float, float]:
            if result.error:
                return True, 0, 0
            return False, result.p_value or 0, result._margin(result.extreme)

        return sorted(self.values(), key=order)

    def _row(self, result: Result) -> dict[str, Any]:
        return {
            "name": result.name,
            "observations": result.observations,
            "signal": result.signal,
            "signal_time": result.signal_time,
            "p_value": result.p_value,
            "p_is_bound": result.p_is_bound,
            "p_adjusted": self.adjusted.get(result.name),
            "limit": result.design and result.design.limit,
            "minimum": _finite(result.minimum),
            "change": result.change,
            "change_time": result.change_time,
            "filled": result.filled,
            "warnings": list(result.warnings),
            "error": result.error,
            "extreme": _finite(result.extreme),
        }

    def table(self) -> list[dict[str, Any]]:
        """One dict a series, sorted by p-value. pandas and Polars make a frame of it."""
        return [self._row(result) for result in self._ranked()]

    def to_csv(self, path: files.Location) -> None:
        """Write `table()`. Text that a spreadsheet would run as a formula gets a leading '.

        Args:
            path: the file.
        """
        text, rows = io.StringIO(), self.table()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        for row in rows:
            row["warnings"] = " ".join(row["warnings"])
            writer.writerow(
                {
                    key: cell if isinstance(cell, int | float | None) else spreadsheet_safe(cell)
                    for key, cell in row.items()
                }
            )
        # Excel needs the byte-order mark to read more than ASCII.
        content = text.getvalue()
        files.replace(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))

    def summary(self, rows: int = 50) -> str:
        """The series with the smallest p-values as a table, and what it means.

        Args:
            rows: how many to list.

        Returns:
            The text.
        """
        notes = [f"Note: {notice}" for notice in self.notices]
        return "\n".join([summaries.panel(self._ranked(), self.adjusted, rows), *notes])

    def plot(self, path: files.Location | None = None) -> "Figure":
        """Up to three charts side by side, or else an overview.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        if len(self) <= 3:
            return plots.charts(list(self.values()), path)
        return plots.overview(self._ranked(), path)
