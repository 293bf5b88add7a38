"""What every control chart has. `abilities.py` has what only some have."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, overload

from jaxkpss.charts.arithmetic import Recursion
from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType, Flags, Floats
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Stored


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
    kind: ClassVar[str]  # its name on the command line
    logarithmic: ClassVar[bool] = False  # whether scores are positive, over many powers of ten

    @abc.abstractmethod
    def recursion(self, dtype: DType) -> Recursion:
        """How it takes in one observation, for work in `dtype`."""

    @abc.abstractmethod
    def words(self) -> Words:
        """How it is described to users."""

    def taking(self, series: int) -> Self:
        """The chart for so many series at once, if it can be made to take them."""
        return self

    def default_nulls(self) -> tuple[Scenario, ...]:
        """The in-control processes under which it is calibrated, unless the user names others."""
        return (Scenario(),)

    def meeting(self, scenario: Scenario) -> Scenario:
        """The scenario, with any bootstrap in it fitted for this chart's trend and season."""
        return scenario._for_trend(self.degree, self.period)

    def check_null(self, null: Scenario) -> None:
        """Refuses a process that is not in control for this chart."""
        if null._change_time is not None:
            raise InputError("A null is a walk that goes on. Give changes to evaluate or tune.")

    @property
    def end(self) -> int:
        """The time at which its horizon ends."""
        return self.horizon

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

    @property
    def side(self) -> Side:
        return SIDES[self.signals]


def check_chart(chart: Any) -> None:
    checks.instance("chart", chart, AbstractChart, "a chart, such as Chart(500)")
