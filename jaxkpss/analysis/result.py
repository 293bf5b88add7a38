"""What `monitor` returns: a `Result` for one series, and a `Panel` of them for many."""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxkpss.analysis import diagnostics
from jaxkpss.analysis.outcome import Outcome, Outcomes, no_values
from jaxkpss.design.design import Design
from jaxkpss.report import datasets, summaries
from jaxkpss.report.plots import results as plots
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(NamedTuple):
    """The chart's own view, from which the date of the change and the warnings follow."""

    data: np.ndarray  # with the regressors, and without any filled value
    signal: int | None
    position: Callable[[int], int]  # in the result, of a time in these data
    variance_ratio: float  # the lowest that the nulls allow


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Outcome):
    """A chart on one series. In a `Panel`, a series that could not be used has only an `error`.

    Attributes:
        name: the series' name or position, if it has one.
        design: the chart and limit that were used.
        values: the observations, without missing ones at either end.
        dates: their times; `dates.label(position)` gives one as it came.
        own_horizon: whether the horizon is just the length of the data.
        limit, limits: the limit at the signal, or else at the end; and that at each observation if
            it varies with time, or else None.
        statistic: the charted value at each one: the score, or a `WindowChart`'s smallest rank.
        signal: R, the first time that reaches the limit, counted from 1; None if there is none.
        extreme: the lowest charted value from the chart's start on, or the highest if the chart
            signals high.
        p_value: the null probability of so far an extreme over the whole horizon. It is at most
            alpha exactly when there is a signal. None for a design without an end.
        power: without a signal, how often the design finds errors that are AR 0.8 throughout.
            None after a signal, and for other charts than `Chart` and `WindowChart`.
        filled: how many missing values were interpolated.
        notices: what was done to the data.
        error: why the series could not be monitored, or None.

    Example:
        >>> design = jk.calibrate(jk.Chart(200), paths=2000)
        >>> result = jk.monitor(jk.sample(jk.Stop(at=1), 200)[0], design)
        >>> result.signalled, result.p_value <= 0.05, result.extreme <= design.limit
        (True, True, True)
    """

    design: Design = field(default=None, repr=False)  # type: ignore[assignment]  # None on an error
    own_horizon: bool = field(default=False, repr=False)
    limit: float | None = field(default=None, repr=False)
    limits: np.ndarray | None = field(default=None, repr=False)
    statistic: np.ndarray = no_values()
    signal: int | None = None
    extreme: float = math.nan
    power: float | None = field(default=None, repr=False)
    _run: Run | None = field(default=None, repr=False)

    @property
    def signalled(self) -> bool:
        """Whether there is a signal."""
        return self.signal is not None

    @property
    def signal_time(self) -> Hashable:
        """The signal's date or index label; without those, its position in the input from 1."""
        return self.dates.label(self.signal)

    @property
    def p_is_bound(self) -> bool:
        """Whether the extreme is beyond what was simulated, so p is only an upper bound."""
        return self.p_value is not None and self.p_value <= self.design.resolution

    @functools.cached_property
    def change(self) -> int | None:
        """After a signal, the estimated first time in the new state, counted from 1."""
        if self._run is None or self._run.signal is None:
            return None
        onset = self.design.chart.onset(self._run.data[: self._run.signal])
        return onset and self._run.position(onset)

    @property
    def change_time(self) -> Hashable:
        """The date or label of `change`."""
        return self.dates.label(self.change)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """What in the data could cause a false alarm, each with its cure."""
        if self._run is None:
            return ()
        data, _, position, allowed = self._run
        return diagnostics.warnings(
            data, self.design, allowed, lambda row: self.dates.numbered(position(row + 1))
        )

    def summary(self, verbose: bool = True) -> str:
        """What was found, and what it means.

        Args:
            verbose: add what it rests on: the null, the settings and the limit.

        Returns:
            The text.
        """
        return summaries.series(self, verbose)

    def plot(self, path: Location | None = None) -> "Figure":
        """The series above its chart.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return plots.panel([self], [self], path)


class Panel(Outcomes[Result]):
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
            return False, result.p_value or 0, plots.margin(result.design, result.extreme)

        return sorted(self.values(), key=order)

    def _row(self, result: Result) -> dict[str, Any]:
        names = (
            "name", "observations", "signal", "signal_time", "p_value", "p_is_bound", "p_adjusted",
            "limit", "extreme", "change", "change_time", "filled", "warnings", "error",
        )  # fmt: skip
        return {name: getattr(result, name, None) for name in names} | {
            "p_adjusted": self.adjusted.get(result.name),
            "extreme": result.extreme if math.isfinite(result.extreme) else None,
            "warnings": list(result.warnings),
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
        text = summaries.panel(self._ranked(), self.adjusted, rows, verbose)
        return datasets.noted(text, self.notices)

    def plot(self, path: Location | None = None) -> "Figure":
        """Up to three series side by side, or else an overview.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return plots.panel(list(self.values()), self._ranked(), path)
