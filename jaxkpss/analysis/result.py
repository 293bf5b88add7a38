"""`Result`: what a chart found in one series."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxkpss import figures
from jaxkpss.analysis import diagnostics
from jaxkpss.report import summaries
from jaxkpss.report.plots import results as plots
from jaxkpss.report.record import Record
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Taken(NamedTuple):
    """What the chart ran on, which has regressors beside it and no filled value."""

    data: np.ndarray
    signal: int | None
    position: Callable[[int], int]  # in the result, of a time in these data


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """A chart on one series. In a `Panel`, a series that could not be used has only an `error`.

    Attributes:
        name: the series' name or position, if it has one.
        design: the chart and limit that were used.
        values: the observations, without missing ones at either end.
        statistic: the charted value at each of them: the score, or a `WindowChart`'s smallest rank.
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

    _cancelling: float = field(default=1.0, repr=False)  # the variance ratio that the nulls allow
    _taken: Taken = field(default=None, repr=False)  # type: ignore[assignment]  # None on an error

    @functools.cached_property
    def change(self) -> int | None:
        """After a signal, the estimated first time in the new state, counted from 1."""
        if self.signal is None:
            return None
        data, signal, position = self._taken
        onset = self.design.chart.onset(data[:signal])
        return onset and position(onset)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """What in the data could cause a false alarm, each with its cure."""
        if self.error:
            return ()
        data, _, position = self._taken
        return diagnostics.warnings(
            data, self.design, self._cancelling, lambda i: self._when(position(i + 1))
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
        return figures.finish(plots.charts([self]), path)
