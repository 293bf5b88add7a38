"""The three forms that a chart's arithmetic can take. Each is a pytree, and all give one score.

Every chart has a `Recursion`, which takes one time after another. `Blocks` take whole series, many
times at once. A `Stride` is the recursion unrolled over a few simulated times.
"""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, DType, PathFlags, PerPath, Series, Times, Tree

TEMPORARIES = 100  # about how many numbers a path needs during a step, besides its state


class Regressors(NamedTuple):
    """Prepared as the series is, at one time or at each. Each keeps one unit throughout."""

    value: Float[Array, "*steps regressors paths"]
    floor: Float[Array, "*steps regressors paths"]


class Clock(NamedTuple):
    """When the rows came, where their times are known."""

    passed: Float[Array, "*steps paths"]  # the steps since the row before: 1, or more after a gap
    days: Float[Array, "*steps paths"]  # on the wall clock, since a Monday; 0 without dates


class Observation(NamedTuple):
    """One time's data, as `engine/prepare.py` gives them."""

    value: PerPath  # the scaled increment, or the observation for a chart that takes levels
    floor: PerPath  # the mean square up to which variation is only rounding
    earlier: Float[Array, "lookbacks paths"] | None = None  # the values of so many steps ago
    regressors: Regressors | None = None
    clock: Clock | None = None


class WholeSeries(NamedTuple):
    """The same at all times. Simulated series have a floor of 0 and a unit of 1, given as None."""

    value: Series
    floor: Series | None = None
    unit: Series | None = None  # the power of two by which the increment was scaled
    regressors: Regressors | None = None
    clock: Clock | None = None


def columns_of(observed: Observation | WholeSeries) -> Float[Array, "*steps columns paths"]:
    """The series, and then its regressors."""
    x = [] if observed.regressors is None else [observed.regressors.value]
    return jnp.concatenate([observed.value[..., None, :], *x], axis=-2)


class Reading(NamedTuple):
    """Scores, at one time or at each. One that is not defined never signals."""

    score: Float[Array, "*steps channels paths"]
    defined: Bool[Array, "*steps channels paths"]


# Takes the readings of some times into a summary, such as their minimum. A time may come twice.
Reducer = Callable[[Tree, Times, Reading], Tree]


class Recursion(abc.ABC):
    """A chart's step from one time to the next."""

    heavy: ClassVar[bool] = False  # whether a step takes thousands of operations a path

    @abc.abstractmethod
    def init(self, paths: int, dtype: DType) -> Tree:
        """The state before the first observation."""

    @abc.abstractmethod
    def slots(self) -> Tree:
        """A tree of the state's form, with a `Slot` for each array."""

    @abc.abstractmethod
    def step(self, state: Tree, now: Tree, observation: Observation) -> tuple[Tree, Reading]:
        """Takes in one time. `now` are its `coefficients`."""

    def coefficients(self, totals: Array | None, t: Int[Array, "1"]) -> tuple[Array | None, Tree]:
        """What `step` needs that depends on time alone, and so is the same for all paths.

        By default that is t. Anything else may rest on running `totals` over time.
        """
        return totals, t

    def totals(self) -> Array | None:
        """Those totals before the first observation."""
        return None

    def reverting(self, state: Tree) -> PathFlags:
        """For a chart that `switches`: whether each series is now taken to be stationary."""
        raise NotImplementedError

    def extras(self, state: Tree, t: Array) -> dict[str, PerPath]:
        """What it says after time t besides its score. Its chart reads them."""
        return {}

    @property
    def temporaries(self) -> int:
        return TEMPORARIES

    @property
    def lookback(self) -> tuple[int, ...]:
        """The lags of `Observation.earlier`."""
        return ()

    @property
    def working_set(self) -> int:
        """The numbers for each path that a step works on: the old state, the new, and a few."""
        state = _state_of_one_path.eval_shape(self)
        return 2 * sum(leaf.size for leaf in jax.tree.leaves(state)) + self.temporaries


@jax.jit  # so that its shapes are traced once
def _state_of_one_path(recursion: Recursion) -> Tree:
    return recursion.init(1, np.float32)


class Blocks(abc.ABC):
    """A chart on whole series of one length, with tables that all of them share."""

    @property
    @abc.abstractmethod
    def working_set(self) -> int:
        """The numbers for each path that a block works on."""

    @abc.abstractmethod
    def readings(self, series: WholeSeries) -> Reading:
        """The scores at all times."""

    def for_paths(self, numbers: Array, key: Tree = None) -> Self:
        """For the paths with these numbers, if it draws random numbers of its own for each."""
        return self

    def fold(self, series: WholeSeries, reducer: Reducer, summary: Tree) -> Tree:
        """The summary once it has taken all the readings, which then need not be kept."""
        times = np.arange(1, len(series.value) + 1, dtype=np.int32)
        return reducer(summary, times, self.readings(series))


class Stride(abc.ABC):
    """A chart's step through a few simulated times, for a score that is a ratio and signals low.

    Every array has one number a path, and every parameter is read as a scalar. So the same code
    runs in a CPU's loop and inside the GPU kernel.
    """

    times: Timetable
    length: int  # the times in a stride

    @property
    def working_set(self) -> int:
        """The numbers for each path that it works on. Its state is updated in place."""
        return len(jax.tree.leaves(self.init(np.zeros(1))))

    @abc.abstractmethod
    def init(self, zeros: PerPath) -> Tree:
        """The state before the first time. `zeros` has the shape and the type of a value."""

    @abc.abstractmethod
    def advance(
        self, state: Tree, times: list[Tree], values: list[PerPath], fuse: Callable[[Tree], Tree]
    ) -> tuple[Tree, list[PerPath], list[PerPath]]:
        """The state after a stride, and the numerator and the denominator at each of its times.

        `fuse` changes no value. It is called on results that are best computed together.
        """


Arithmetic: TypeAlias = Recursion | Blocks | Stride
