"""`Panel`: what a chart found in many series."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.analysis.named import ByName
from jaxkpss.analysis.result import Result
from jaxkpss.report import summaries
from jaxkpss.report.plots import results as plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


class Panel(ByName[Result]):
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

    def __repr__(self) -> str:
        return f"Panel({len(self)} series, {sum(each.signalled for each in self.values())} signals)"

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
            "limit": result.design
            and result.design._limit_at(
                (result._taken.signal or len(result._taken.data)),
                result.design.chart.starts_reverting,
            ),
            "extreme": _finite(result.extreme),
            "change": result.change,
            "change_time": result.change_time,
            "filled": result.filled,
            "warnings": list(result.warnings),
            "error": result.error,
        }

    def table(self) -> list[dict[str, Any]]:
        """One dict a series, sorted by p-value. pandas and Polars make a frame of it."""
        return [self._row(result) for result in self._ranked()]

    def summary(self, rows: int = 50, verbose: bool = True) -> str:
        """The series with the smallest p-values as a table, and what it means.

        Args:
            rows: how many to list.
            verbose: add what it rests on.

        Returns:
            The text.
        """
        return self._noted(summaries.panel(self._ranked(), self.adjusted, rows, verbose))

    def _side_by_side(self) -> "Figure":
        return plots.charts(list(self.values()))

    def _overview(self) -> "Figure":
        return plots.overview(self._ranked())
