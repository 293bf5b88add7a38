"""What some charts can do beyond `AbstractChart`, each as a subclass.

The rest of the package asks for an ability, and never for a particular chart. The functions at the
end answer for any chart, with or without the ability.
"""

import abc
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxkpss.charts.arithmetic import Blocks, Reading, Recursion, Stride, WholeSeries
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.parameters import FreeParameters
from jaxkpss.charts.tail import Tail
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType, Scalar
from jaxkpss.processes.process import Process
from jaxkpss.processes.scenario import Scenario


class BuiltInChart(AbstractChart):
    """A chart whose code is ours. Its settings fix its numbers, so they may be cached."""

    diagnostics: ClassVar[tuple[str, ...]]  # the features of data that can make it signal falsely

    @abc.abstractmethod
    def definition(self, series: WholeSeries) -> Reading:
        """The scores as the method defines them: slow, plain, and a check on the recursion."""

    @abc.abstractmethod
    def onset(self, values: np.ndarray) -> int:
        """The time of the change, estimated from the observations up to a signal."""

    fits_its_null: ClassVar[bool] = False  # whether `monitor` does so, unless it is given one

    def suits_float32(self) -> bool:
        """Whether a null law that is simulated in float32 has no bias to speak of."""
        return True


class BlockChart(AbstractChart):
    """A chart that scores whole series faster in blocks of times than step by step."""

    @abc.abstractmethod
    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> Blocks:
        """For series of so many steps, of which the first `unread` need no exact scores."""


class StrideChart(BlockChart):
    """A chart whose state can stay in a processor's registers while it is simulated."""

    @abc.abstractmethod
    def stride(self, dtype: DType, steps: int, length: int) -> Stride | None:
        """For so many steps, `length` at once. None if these settings make the state too large."""


class RatioChart(BuiltInChart, BlockChart):
    """A chart of a variance ratio, which is positive, and low if the errors are stationary."""

    signals = "low"
    logarithmic: ClassVar[bool] = True

    def ceiling(self) -> float:
        """A bound on its charted value."""
        return 1.0

    def check_endless(self) -> None:
        """Raises if a state of fixed size cannot run it without an end."""


class RankedChart(AbstractChart):
    """A chart with several scores at each time. The smallest of their ranks is charted."""

    @property
    @abc.abstractmethod
    def channels(self) -> int:
        """The number of scores."""


class WholeSampleChart(AbstractChart):
    """A chart that scores only its last time. Each of its outputs has its own law."""

    outputs: tuple[str, ...]  # their names; none if it gives a bare number
    gives_dict: bool  # false once one of them has been chosen

    @abc.abstractmethod
    def __getitem__(self, output: str) -> "WholeSampleChart":
        """The chart of that one."""


class LimitProcess(NamedTuple):
    """A chart on a fine grid, and the paths on which it follows its limit process."""

    chart: StrideChart
    increments: Process


class LimitProcessChart(AbstractChart):
    """A chart whose scores converge to a known process as the horizon grows."""

    @abc.abstractmethod
    def limit_cells(self) -> int | None:
        """The cells that the grid needs by default. None if these settings have no limit."""

    @abc.abstractmethod
    def limit_process(self, scenario: Scenario, cells: int | None) -> LimitProcess:
        """That process under this scenario."""


class TunableChart(AbstractChart):
    """A chart with parameters that can be moved by gradient."""

    @abc.abstractmethod
    def free_parameters(self, which: str) -> FreeParameters:
        """Those that `tune(parameters=which)` moves."""


class TabledChart(AbstractChart):
    """A chart that comes with its limits, and goes on past its horizon."""

    @abc.abstractmethod
    def tail(self) -> Tail:
        """A shipped bound on its null law, with which `calibrate` need not simulate."""


class LearningChart(AbstractChart):
    """A chart that learns the series' level from a baseline, with any trend and cycles.

    It takes the data as they are, with their clock, and has a `GapRecursion`.
    """

    baseline: int  # the observations before its horizon begins
    kinds: ClassVar[dict[str, str]]  # of signal, each with its meaning
    faults: ClassVar[tuple[str, ...]]  # what can be wrong with a baseline

    @property
    def end(self) -> int:
        return self.baseline + self.horizon

    @property
    def blind_to(self) -> None:
        return None

    def season(self) -> None:
        return None


class TwoStateChart(TabledChart):
    """A chart whose null may be either state, wandering or reverting.

    If it `switches`, the null and the alternative change places at each signal.
    """

    @property
    @abc.abstractmethod
    def starts_reverting(self) -> bool:
        """Whether its first null is that the series reverts."""

    @property
    @abc.abstractmethod
    def switches(self) -> bool: ...

    @abc.abstractmethod
    def limit_while(self, limit: float, reverting: bool) -> float:
        """The control limit under this null, given the one under the first."""

    @abc.abstractmethod
    def recursion_at(self, limit: Scalar, dtype: DType) -> Recursion:
        """The recursion that switches at this control limit."""


def channels(chart: AbstractChart) -> int:
    return chart.channels if isinstance(chart, RankedChart) else len(outputs(chart)) or 1


def outputs(chart: AbstractChart) -> tuple[str, ...]:
    """Their names, if it has several."""
    return chart.outputs if isinstance(chart, WholeSampleChart) and chart.outputs[1:] else ()


def one_by_one(charts: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """With each chart of several outputs as one for each, under the name "chart output"."""
    found: dict[Hashable, Any] = {}
    for name, chart in charts.items():
        found.update({f"{name} {each}": chart[each] for each in outputs(chart)})
        if not outputs(chart):
            found[name] = chart
    return found


def check_one_output(chart: AbstractChart) -> None:
    if names := outputs(chart):
        raise InputError(
            f"The statistic has several outputs. Choose one, as in test[{names[0]!r}]."
        )


def starts_reverting(chart: AbstractChart) -> bool:
    if isinstance(chart, TwoStateChart):
        return chart.starts_reverting
    return isinstance(chart, LearningChart)


def switches(chart: AbstractChart) -> bool:
    return isinstance(chart, TwoStateChart) and chart.switches


def limit_cells(chart: AbstractChart) -> int | None:
    return chart.limit_cells() if isinstance(chart, LimitProcessChart) else None


def limit_process(chart: AbstractChart, scenario: Scenario, cells: int | None) -> LimitProcess:
    if not isinstance(chart, LimitProcessChart):
        raise InputError(
            f"For the limit process, chart must be a Chart, not a {type(chart).__name__}. "
            "Use the finite law."
        )
    return chart.limit_process(scenario, cells)


def passes_horizon(chart: AbstractChart) -> bool:
    return isinstance(chart, TabledChart)


def shipped_tail(chart: AbstractChart) -> Tail | None:
    return chart.tail() if isinstance(chart, TabledChart) else None


def baseline(chart: AbstractChart) -> int:
    return chart.end - chart.horizon


def diagnostics(chart: AbstractChart) -> tuple[str, ...]:
    return chart.diagnostics if isinstance(chart, BuiltInChart) else ()


def recursion_at(chart: AbstractChart, limit: Scalar, dtype: DType) -> Recursion:
    if isinstance(chart, TwoStateChart):
        return chart.recursion_at(limit, dtype)
    return chart.recursion(dtype)


def check_length(observations: int, chart: AbstractChart) -> None:
    if observations > chart.horizon and not passes_horizon(chart):
        raise InputError(
            f"There are {observations:,} observations, more than the horizon of "
            f"{chart.horizon:,}. Use a longer horizon, or a design without an end (arl)."
        )
