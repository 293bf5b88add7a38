"""What the rest of the package may ask of a control chart. Most answers have a default."""

import abc
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, overload

import numpy as np

from jaxkpss.charts.arithmetic import Blocks, Reading, Recursion, Stride, WholeSeries
from jaxkpss.charts.parameters import FreeParameters
from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType, Flags, Floats, Scalar
from jaxkpss.processes.process import Process
from jaxkpss.processes.scenario import Scenario, check_reverting
from jaxkpss.storage.forms import Stored
from jaxkpss.storage.tables import Tail


class Side(NamedTuple):
    """The side of its control limit on which a chart signals."""

    sign: int  # turns a score into one that signals low
    extreme: str  # these two are for messages
    farthest: str

    @overload
    def reaches(self, score: float, limit: float) -> bool: ...
    @overload
    def reaches(self, score: Floats, limit: Floats | float) -> Flags: ...
    def reaches(self, score: Any, limit: Any) -> Any:
        """The rule for a signal. NaN reaches no limit."""
        return score <= limit if self.sign > 0 else score >= limit

    def farther(self, score: Floats, other: Floats) -> Floats:
        """The one that lies farther to this side."""
        xp = array_namespace(score, other)
        return xp.minimum(score, other) if self.sign > 0 else xp.maximum(score, other)


SIDES = {"low": Side(1, "minimum", "lowest"), "high": Side(-1, "maximum", "highest")}


class Season(NamedTuple):
    """How a seasonal cycle is removed before the chart runs. `engine/seasonal.py` does it."""

    period: int
    averaged: bool  # over the cycles so far, or else by the moving average alone
    passes: int = 1  # 2 keeps a quadratic trend exact while averaging
    keeps_variance: bool = False  # of the steps, and their correlation

    @property
    def delay(self) -> int:
        """The observations that it uses up before it gives its first."""
        return (self.period - 1) * self.passes + (self.period if self.keeps_variance else 0)


class Words(NamedTuple):
    """A chart's share of summaries and plots. Most are whole sentences."""

    score: str  # the label of the charted value
    signal: str  # the label of a signal
    settings: str
    meaning: str  # of a signal
    no_signal: str  # for one series
    no_signals: str  # for a panel
    undefined: str  # why no score is defined
    onset: str = ""  # with {since}
    meaning_back: str = ""  # of every second signal, if the chart runs in both directions
    null: str = ""  # what its shipped null law assumes, as a clause
    power: str = ""  # against a plain change, with {rate} and {horizon}
    low_power: str = ""  # the advice if that is under a half
    endless: str = ""  # a warning for a design without an end


class Extras(NamedTuple):
    """What a chart makes of its recursion's `extras` at one time."""

    shown: Mapping[str, float] = {}  # beside its score
    of_signal: Mapping[str, str] = {}  # what a signal now would also say
    meaning: str | None = None  # of that signal, in place of the usual words
    fault: str | None = None  # why this series will never be scored
    learnt: Mapping[str, Any] = {}  # of the series, for its status
    is_normal: bool = False  # whether it is within a band, from where it may signal again


class AbstractChart(Stored, abc.ABC):
    """The settings of a chart: a frozen pytree, whose leaves may be differentiated.

    A chart gives a score at each time, and signals when that reaches a control limit.
    """

    if TYPE_CHECKING:

        @property
        def horizon(self) -> int: ...
        @property
        def start(self) -> int: ...  # the first time that may signal
        @property
        def signals(self) -> str: ...  # "low" or "high"
        @property
        def period(self) -> int | None: ...  # of a season that is removed first
        @property
        def degree(self) -> int | None: ...  # of a trend that it allows for, if that is fixed

    regressors: int = 0  # other series that it takes beside each one
    baseline: int = 0  # observations that it learns from, with their clock, before its horizon
    outputs: tuple[str, ...] = ()  # the names of its scores, if each has a law of its own
    kind: ClassVar[str]  # its name on the command line
    built_in: ClassVar[bool] = True  # its code is ours, so that its settings fix its numbers
    sequential: ClassVar[bool] = True  # it may signal before its last time
    ranked: ClassVar[bool] = False  # the smallest of its scores' ranks is charted
    logarithmic: ClassVar[bool] = False  # its scores are variance ratios, over many powers of ten
    fits_its_null: ClassVar[bool] = False  # `monitor` fits one to the series, unless given one
    diagnostics: ClassVar[tuple[str, ...]] = ()  # the features of data that make it signal falsely

    # Its arithmetic.

    @abc.abstractmethod
    def recursion(self, dtype: DType) -> Recursion:
        """How it takes in one observation, for work in `dtype`."""

    def recursion_at(self, limit: Scalar, dtype: DType) -> Recursion:
        """The same, if it `switches` at this control limit."""
        return self.recursion(dtype)

    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> Blocks | None:
        """A faster form for whole series. The first `unread` times need no exact scores."""
        return None

    def stride(self, dtype: DType, steps: int, length: int) -> Stride | None:
        """A form for `length` simulated times at once, if its state fits the registers."""
        return None

    def definition(self, series: WholeSeries) -> Reading:
        """A built-in chart's scores as the method defines them: slow, plain, and a check."""
        raise NotImplementedError

    def suits_float32(self) -> bool:
        """Whether a null law that is simulated in float32 has no bias to speak of."""
        return self.built_in

    @property
    def channels(self) -> int:
        """The number of its scores at each time."""
        return len(self.outputs) or 1

    def by_output(self) -> dict[str, "AbstractChart"]:
        """A chart for each of its outputs, if it gives them by name."""
        return {}

    def taking(self, series: int) -> Self:
        """The chart for so many series at once, if it can be made to take them."""
        return self

    def seeded(self, seed: Any) -> Self:
        """The chart for observed data, if it draws random numbers."""
        return self

    def free_parameters(self, which: str) -> FreeParameters:
        """Those that `tune(parameters=which)` moves."""
        raise InputError(
            f"chart must be a Chart or CustomChart, or a Statistic: a {type(self).__name__} has "
            "no bandwidth."
        )

    # Its data.

    @property
    def end(self) -> int:
        """The time at which its horizon ends."""
        return self.baseline + self.horizon

    @property
    def blind_to(self) -> int | None:
        """The degree of a trend that cannot change its scores. With one, it is given increments."""
        return self.degree

    def season(self) -> Season | None:
        if self.period is None:
            return None
        return Season(self.period, averaged=(self.degree or 0) <= 1)

    @property
    def delay(self) -> int:
        """The observations that seasonal adjustment uses up before the recursion sees its first."""
        season = self.season()
        return 0 if season is None else season.delay

    def check_length(self, observations: int) -> None:
        if observations > self.horizon and self.tail() is None:
            raise InputError(
                f"There are {observations:,} observations, more than the horizon of "
                f"{self.horizon:,}. Use a longer horizon, or a design without an end (arl)."
            )

    def check_endless(self) -> None:
        """Raises if a state of fixed size cannot run it without an end."""

    # Its null and its limit.

    @property
    def side(self) -> Side:
        return SIDES[self.signals]

    @property
    def starts_reverting(self) -> bool:
        """Whether its first null is that the series is stationary."""
        return False

    @property
    def switches(self) -> bool:
        """Whether the null and the alternative change places at each signal."""
        return False

    def limit_while(self, limit: float, reverting: bool) -> float:
        """The control limit under this null, given the one under the first."""
        return limit

    def default_nulls(self) -> tuple[Scenario, ...]:
        """The in-control processes under which it is calibrated, unless the user names others."""
        return (Scenario(),)

    def meeting(self, scenario: Scenario) -> Scenario:
        """The scenario, with any bootstrap in it fitted for this chart's trend and season."""
        return scenario.for_trend(self.degree, self.period)

    def check_null(self, null: Scenario) -> None:
        """Refuses a process that is not in control for this chart."""
        if self.starts_reverting:
            check_reverting(null)
        elif null.change or null.at:
            raise InputError("A null is a walk that goes on. Give changes to evaluate or tune.")

    def tail(self) -> Tail | None:
        """A shipped bound on its null law. A chart that has one goes on past its horizon."""
        return None

    def ceiling(self) -> float:
        """A bound on its charted value, if that is `logarithmic`."""
        return 1.0

    def limit_cells(self) -> int | None:
        """The cells that the grid of its limit process needs by default. None without one."""
        return None

    def limit_process(
        self, scenario: Scenario, cells: int | None
    ) -> tuple["AbstractChart", Process]:
        """The chart on a fine grid, and the increments on which it follows its limit process."""
        raise InputError(
            f"For the limit process, chart must be a Chart, not a {type(self).__name__}. "
            "Use the finite law."
        )

    # What it says.

    @abc.abstractmethod
    def words(self) -> Words:
        """How it is described to users."""

    def read(self, extras: Mapping[str, float]) -> Extras:
        return Extras()

    def onset(self, values: np.ndarray) -> int | None:
        """The time of the change, estimated from the observations up to a signal."""
        return None


def one_by_one(charts: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """With each chart of several outputs as one for each, under the name "chart output"."""
    found: dict[Hashable, Any] = {}
    for name, chart in charts.items():
        if isinstance(chart, AbstractChart) and len(chart.outputs) > 1:
            found |= {f"{name} {output}": each for output, each in chart.by_output().items()}
        else:
            found[name] = chart
    return found


def check_one_output(chart: AbstractChart) -> None:
    if len(chart.outputs) > 1:
        raise InputError(
            f"The statistic has several outputs. Choose one, as in test[{chart.outputs[0]!r}]."
        )


def check_chart(chart: Any) -> None:
    checks.instance("chart", chart, AbstractChart, "a chart, such as Chart(500)")
