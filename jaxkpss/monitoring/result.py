"""What the chart found in one series, in numbers and in words."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.core import progress
from jaxkpss.core.text import printable
from jaxkpss.design import design as designs
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import run_lengths
from jaxkpss.monitoring import diagnostics, onset
from jaxkpss.processes.changes import Revert
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import experiment
from jaxkpss.storage import cache
from jaxkpss.tables.times import Times

MEANING = (
    "A signal is evidence that the errors around the trend are stationary, not a random walk "
    "(the reverse of a rejection by the KPSS test)."
)
NEW_TEST = (
    "The horizon is the length of the data, so running again on more data is a new test. Live "
    "monitoring needs a horizon fixed in advance."
)


@functools.lru_cache(maxsize=8)
def describe_power(design: Design) -> str:
    """How often the design finds plainly stationary errors, which says what no signal is worth."""
    chart = design.chart

    def simulate() -> float:
        trial = experiment.finite(chart, Scenario(change=Revert(at=1, rho=0.8)))
        paths, key = min(4000, max(16, 2**24 // chart.horizon)), root_key(0, "evaluation")
        with progress.listening(None):
            return run_lengths(trial, key, paths, np.array([design.limit]), design.ranks)[0].rate

    rate = cache.remembered(["power", chart, design.limit, design.ranks], simulate)
    text = (
        "This design finds plainly stationary errors (AR 0.8 throughout) in about "
        f"{rate:.0%} of series of {chart.horizon:,} observations."
    )
    if rate >= 0.5:
        return text
    if isinstance(chart, Chart):
        return f"{text} That is low: `tune` (jaxkpss tune) finds a bandwidth with more power."
    return f"{text} That is low: try a null fitted to your steps, or `tune` the paper's chart."


def format_p(p: float, bound: bool) -> str:
    return f"< {p:.1e}" if bound else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"


def format_time(label: Any) -> str:
    """A date or index label as text, without a midnight that says nothing."""
    return printable(label, 40).removesuffix(" 00:00:00")


@dataclass(frozen=True, eq=False)
class Result:
    """The chart on one series. In a `Panel`, a series that could not be used has only an `error`.

    Attributes:
        name: the series' name or position, if it has one.
        design: the chart and limit that were used.
        values: the observations, without missing ones at either end.
        statistic: the charted value at each of them: U_t, or a `WindowChart`'s smallest rank.
        signal: R, the first time at or below the limit, counted from 1; None if there is none.
        minimum: the lowest charted value from the chart's start on.
        p_value: the null probability of so low a minimum over the whole horizon. It is at most
            alpha exactly when there is a signal. None for a design without an end.
        filled: how many missing values were interpolated.
        notices: what was done to the data.
    """

    name: Hashable
    design: Any = field(default=None, repr=False)
    values: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    statistic: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    signal: int | None = None
    minimum: float = math.nan
    p_value: float | None = None
    filled: int = 0
    notices: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None
    _times: Times | None = field(default=None, repr=False)
    _first: int = field(default=0, repr=False)  # the row of the first observation
    _own_horizon: bool = field(default=False, repr=False)

    @property
    def signalled(self) -> bool:
        return self.signal is not None

    @property
    def observations(self) -> int:
        return len(self.values)

    @property
    def p_is_bound(self) -> bool:
        """Whether the minimum is beyond the simulation's reach, so p is only an upper bound."""
        return self.p_value is not None and self.p_value <= 1 / self.design.paths

    @property
    def _far_short(self) -> bool:
        """Whether so much of the horizon is still to come that a summary should say so."""
        return self.design.arl is None and self.observations < 0.75 * self.design.chart.horizon

    def _label(self, t: int | None) -> Any:
        if t is None or self._times is None:
            return t and self._first + t
        label = self._times.labels[self._first + t - 1]
        return label.item() if isinstance(label, np.number) else label

    def _when(self, t: int) -> str:
        label = format_time(self._label(t))
        return f"observation {t:,}" + ("" if label == str(t) else f" ({label})")

    @property
    def signal_time(self) -> Any:
        """The signal's date or index label; without those, its position in the input from 1."""
        return self._label(self.signal)

    @functools.cached_property
    def change(self) -> int | None:
        """After a signal, the estimated first time with stationary errors, counted from 1."""
        if self.signal is None:
            return None
        chart = self.design.chart
        return onset.estimate(self.values[: self.signal], chart.degree, chart.period)

    @property
    def change_time(self) -> Any:
        """The date or label of `change`."""
        return self._label(self.change)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """What in the data could cause a false alarm, each with its cure."""
        if self.error:
            return ()
        return diagnostics.warnings(self.values, self.design, lambda i: self._when(i + 1))

    def _verdict(self) -> list[str]:
        design, p = self.design, ""
        if self.p_value is not None:
            p = f", p {'' if self.p_is_bound else '= '}{format_p(self.p_value, self.p_is_bound)}"
        if self.signal is None:
            return [
                f"no signal in {self.observations:,} observations{p}.",
                "The data are compatible with errors that wander like a random walk, which is no "
                "proof that they do. A signal would be evidence that the errors are stationary.",
                describe_power(design),
            ]
        assert self.change is not None
        since = "the start" if self.change == 1 else f"about {self._when(self.change)}"
        return [
            f"SIGNAL at {self._when(self.signal)}{p}.",
            MEANING,
            f"If so, they look stationary from {since}.",
        ]

    def summary(self) -> str:
        """What was found, what it means, and what it rests on."""
        name = "Series" if self.name is None else printable(self.name, 60)
        if self.error:
            return f"{name}: not monitored. {self.error}"
        design, (head, *lines) = self.design, self._verdict()
        lines += [
            designs.describe_null(design),
            designs.describe_promise(design),
            designs.describe_chart(design.chart),
            f"Lowest value {self.minimum:.4g}; limit {design.limit:.4g} ± "
            f"{design.standard_error:.1e}{', from the limit process' * (design.law == 'limit')}.",
        ]
        if self._own_horizon:
            lines.append(NEW_TEST)
        elif self._far_short:
            lines.append(
                f"The data are far short of the horizon ({self.observations:,} of "
                f"{design.chart.horizon:,}). The limit is for all of it; early signals are rare."
            )
        lines += [f"Note: {notice}" for notice in self.notices]
        lines += [f"Warning. {warning}" for warning in self.warnings]
        return "\n  ".join([f"{name}: {head}", *lines])

    def plot(self, path: Any = None) -> Any:
        """The series above its chart. Returns the figure, and saves it to `path` if given."""
        from jaxkpss.report import plots

        return plots.charts([self], path)
