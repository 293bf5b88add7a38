"""What a chart brings. The rest of the library uses this protocol, and never asks which chart.

`AbstractChart` holds the settings, the side, the null, the words and the stored form. Its
`Recursion` is the arithmetic, one time after another. It may also have `Blocks`, which give the
same scores for whole series, faster. Time is on the first axis, and series (paths) on the last.
"""

import abc
import functools
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxkpss.charts.knobs import Knobs
from jaxkpss.charts.tail import Tail
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree, namespace
from jaxkpss.core.checks import InputError
from jaxkpss.core.timetable import Timetable
from jaxkpss.processes.scenario import Drawing, Scenario
from jaxkpss.storage.forms import Stored

WIDTH = 1040  # paths that a CPU takes at a time; the rows of a power of two collide in its cache
CACHED = 2**17  # cells of an array up to which a few of them stay there
LARGEST = 2**23  # cells of an array at most, since each core holds a few dozen


class Side(NamedTuple):
    """The side of its limit on which a chart signals."""

    sign: int  # turns a score into one that signals low
    extreme: str
    farthest: str

    def reaches(self, score: Array, limit: Array) -> Array:
        """The rule for a signal, which stands nowhere else. NaN reaches no limit."""
        return score <= limit if self.sign > 0 else score >= limit

    def farther(self, score: Array, other: Array) -> Array:
        xp = namespace(score, other)
        return (xp.minimum if self.sign > 0 else xp.maximum)(score, other)


SIDES = {"low": Side(1, "minimum", "lowest"), "high": Side(-1, "maximum", "highest")}


class Season(NamedTuple):
    """How `engine/seasonal.py` removes a season."""

    period: int
    averaged: bool  # over the cycles so far, or else by the moving average alone
    passes: int = 1  # 2 keeps a quadratic trend exact while averaging
    neutral: bool = False  # whether the steps must keep their variance and their correlation

    @property
    def delay(self) -> int:
        return (self.period - 1) * self.passes + self.period * self.neutral


class Observation(NamedTuple):
    """One time's prepared data."""

    value: Array  # (paths,): the scaled increment, or the observation if the degree is None
    floor: Array  # (paths,): the mean square up to which variation is only rounding
    earlier: Array  # (lookbacks, paths): the values of so many steps ago; None without any
    regressors: Any = None  # an Observation of arrays (regressors, paths), each in a fixed unit


class Whole(NamedTuple):
    """Whole prepared series, each (steps, paths). A floor of 0 or a unit of 1 may be None."""

    value: Array
    floor: Array
    unit: Array  # a power of two, which changes as the value's scaling does


class Reading(NamedTuple):
    """Scores (channels, paths), at one time or at each. One that is not defined never signals."""

    score: Array
    defined: Array


# From a carry, some times (n,) and their readings to the carry. A time may come more than once.
Take = Callable[[Tree, Array, Reading], Tree]


class Slot:
    """One array of a state: its name in a file, and the power of the data's unit that it is in."""

    def __init__(self, name: str, power: int = 0) -> None:
        self.name, self.power = name, power


def rescaled(state: Tree, slots: Tree, rescaling: Array) -> Tree:
    """The state once the data's unit has changed by this factor (paths,)."""
    # Shaped once for each rank, so that reverse mode keeps few copies.
    factor = functools.cache(lambda rank: rescaling.reshape((1,) * (rank - 1) + (-1,)))

    def convert(leaf: Array, slot: Slot) -> Array:
        for _ in range(slot.power):  # one factor at a time: the square may overflow
            leaf = leaf * factor(leaf.ndim)
        return leaf

    return jax.tree.map(convert, state, slots)


class Blocks(abc.ABC):
    """A chart on whole series of one length, many times at once, as a pytree of shared tables."""

    native: ClassVar[bool] = False  # these are as for a `Recursion`
    few: ClassVar[int] = 4

    @property
    @abc.abstractmethod
    def height(self) -> int:
        """The rows of the largest arrays that one turn works on."""

    @property
    def width(self) -> int:
        cached = max(48, CACHED // self.height // 32 * 32 + 16)
        return min(WIDTH, cached, max(1, LARGEST // self.height))

    @abc.abstractmethod
    def readings(self, whole: Whole) -> Reading: ...

    def fold(self, whole: Whole, take: Take, carry: Tree) -> Tree:
        """The carry once it has taken all the readings, which need not be kept."""
        return take(carry, np.arange(1, len(whole.value) + 1, dtype=np.int32), self.readings(whole))


class Stride(abc.ABC):
    """A chart's step through a few simulated times, for a score that is a ratio and signals low.

    Every array has one number a path, and every parameter is read as a scalar. So the same code
    runs in a CPU's loop and inside the GPU kernel. It is a pytree.
    """

    times: Timetable
    length: int  # the times in a stride

    @abc.abstractmethod
    def init(self, zeros: Array) -> Tree:
        """The state before the first time. `zeros` has the shape and the type of a value."""

    @abc.abstractmethod
    def advance(
        self, state: Tree, times: list[Tree], values: list[Array], fuse: Callable[[Tree], Tree]
    ) -> tuple[Tree, list[Array], list[Array]]:
        """The state after a stride, and the numerator and the denominator at each of its times.

        `fuse` changes no value. It is called on results that are best worked out together.
        """


class Recursion(abc.ABC):
    """A chart's step, as a pytree. What depends on time alone is apart, for all paths to share."""

    native: ClassVar[bool] = False  # whether it is heavy, and tested on one path as `one_routine`
    few: ClassVar[int] = 4  # series up to which a CPU does best to take them one by one
    width: ClassVar[int] = WIDTH  # and beyond that, how many at a time

    @property
    def lookback(self) -> tuple[int, ...]:
        """The lags of `Observation.earlier`."""
        return ()

    def totals(self) -> Array:
        """An array of running sums over time, which `coefficients` carries, or None."""
        return None

    def coefficients(self, totals: Array, t: Array) -> tuple[Array, Tree]:
        """What `step` needs at time t (1,). Each leaf ends in an axis of length 1."""
        return totals, t

    def reverting(self, state: Tree) -> Array:
        """For a chart that `switches`: whether each series is now taken to revert."""
        raise NotImplementedError

    @abc.abstractmethod
    def init(self, paths: int, dtype: Any) -> Tree:
        """The state before the first observation."""

    @abc.abstractmethod
    def slots(self) -> Tree:
        """A tree of the state's form, with a `Slot` for each array."""

    @abc.abstractmethod
    def step(self, state: Tree, now: Tree, observation: Observation) -> tuple[Tree, Reading]:
        """Take in one time, with `now` its coefficients."""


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
    meaning_back: str = ""  # of every second signal, if the chart `switches`
    null: str = ""  # what its `tail` assumes, as a clause
    power: str = ""  # of `plain_change`, with {rate} and {horizon}
    low_power: str = ""  # the advice if that is under a half
    endless: str = ""  # a warning for a design without an end


class LimitProcess(NamedTuple):
    """A chart on a grid, and the paths on which it follows its limit process."""

    chart: "AbstractChart"
    blocks: Callable[[Any, int, int], Blocks]  # these two stand in for the chart's own
    stride: Callable[[Any, int, int], Stride | None]
    drawing: Drawing


class AbstractChart(Stored, abc.ABC):
    """The settings of a chart: a frozen pytree, whose leaves may be differentiated."""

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
        def degree(self) -> int | None: ...  # of a trend that it ignores; None takes data as is

    regressors: int = 0  # other series that it takes beside each one
    kind: ClassVar[str]  # its name on the command line
    logarithmic: ClassVar[bool] = False  # whether scores are positive, over many powers of ten
    passes_horizon: ClassVar[bool] = False  # whether it goes on beyond it
    worries: ClassVar[tuple[str, ...]] = ()  # the warnings about the data that apply to it
    own_code: ClassVar[bool] = False  # whether it runs code that its stored form does not fix

    @abc.abstractmethod
    def recursion(self, dtype: Any) -> Recursion:
        """The step for work in `dtype`."""

    def blocks(self, dtype: Any, steps: int, unread: int = 0) -> Blocks | None:
        """For `steps` steps after the `delay`, of which the first `unread` need no exact scores.

        Without them, the step is scanned.
        """
        return None

    def stride(self, dtype: Any, steps: int, length: int) -> Stride | None:
        """For a simulation of so many steps, `length` at once, if its state fits in registers."""
        return None

    @abc.abstractmethod
    def words(self) -> Words: ...

    def fingerprint(self) -> str:
        """Its settings in words, with a checksum of the parameters that they may not show."""
        values = (np.asarray(leaf, float).tobytes() for leaf in jax.tree.leaves(self))
        return f"{self.words().settings} Parameters {zlib.crc32(b''.join(values)):08x}."

    @property
    def side(self) -> Side:
        return SIDES[self.signals]

    @property
    def channels(self) -> int | None:
        """The number of scores if they are ranked, as in `engine/ranks.py`; None for one score."""
        return None

    def season(self) -> Season | None:
        return None if self.period is None else Season(self.period, (self.degree or 0) <= 1)

    @property
    def starts_reverting(self) -> bool:
        """Whether its null is that the series reverts, so that a signal says it has stopped."""
        return False

    @property
    def switches(self) -> bool:
        """Whether, at each signal, its null and the rival change places."""
        return False

    def limit_while(self, limit: float, reverting: bool) -> float:
        """The limit in that state, given the one in the first, for a chart that `switches`."""
        return limit

    def recursion_at(self, limit: float, dtype: Any) -> Recursion:
        """The step, for a chart that needs to know its limit because it `switches`."""
        return self.recursion(dtype)

    @property
    def delay(self) -> int:
        """The observations that seasonal adjustment uses up before the step sees its first."""
        season = self.season()
        return 0 if season is None else season.delay

    def default_nulls(self) -> tuple[Scenario, ...]:
        return (Scenario(),)

    def check_null(self, null: Scenario) -> None:
        if null.change is not None:
            raise InputError("A null is a walk that goes on. Give changes to evaluate or tune.")

    # The rest is optional: a chart that lacks one of these does without, or refuses in words.

    def tail(self) -> Tail | None:
        """A bound on its null law, with which `calibrate` need not simulate."""
        return None

    def plain_change(self) -> Scenario | None:
        """A change that it ought to find, whose power says what no signal is worth."""
        return None

    def onset(self, values: np.ndarray) -> int | None:
        """The time of the change, estimated from the observations up to a signal."""
        return None

    def ceiling(self) -> float:
        """A bound on `logarithmic` scores."""
        return 1.0

    def suits_float32(self) -> bool:
        """Whether a law that is simulated in float32 has no bias to speak of."""
        return False

    def check_endless(self) -> None:
        """Raises if a state of fixed size cannot run it without an end."""

    def definition(self) -> Callable[[Array, Array], Reading] | None:
        """A slow, plain form of the scores: from all values and floors (steps, paths) at once."""
        return None

    def limit_cells(self) -> int | None:
        """The cells that its limit process takes by default, if it has one."""
        return None

    def limit_process(self, scenario: Scenario, grid: int | None) -> LimitProcess:
        raise InputError(
            f"For the limit process, chart must be a Chart, not a {type(self).__name__}. "
            "Use the finite law."
        )

    def knobs(self, parameters: str, shape: bool) -> Knobs:
        """What `tune` descends on."""
        raise InputError(
            f"chart must be a Chart or CustomChart: a {type(self).__name__} has no bandwidth."
        )


def check_chart(chart: Any) -> None:
    checks.instance("chart", chart, AbstractChart, "a chart, such as Chart(500)")


def check_length(observations: int, chart: AbstractChart) -> None:
    if observations > chart.horizon and not chart.passes_horizon:
        raise InputError(
            f"There are {observations:,} observations, more than the horizon of "
            f"{chart.horizon:,}. Use a longer horizon, or a design without an end (arl)."
        )
