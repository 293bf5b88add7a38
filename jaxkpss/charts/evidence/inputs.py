"""What the bank's filters are given. `trend.py` is without regressors, and `relation.py` with."""

import abc
from typing import NamedTuple

from jaxkpss.charts.arithmetic import Observation
from jaxkpss.charts.evidence.kalman import Equations, Gaussian
from jaxkpss.charts.evidence.models import Design, PerFilter
from jaxkpss.core.types import DType, PathFlags, PerPath, Times, Tree


class PlainWalk(NamedTuple):
    """The filter of a walk with independent steps, against which outliers are measured."""

    mean: tuple[PerPath, ...]
    variance: PerPath


class Row(NamedTuple):
    """One time's data, ready for the filters."""

    vector: list[PerFilter]  # the inputs that each step model whitens; the increment is first
    age: PerPath  # the rows since the burn-in began
    floor: PerPath  # the mean square up to which the increment is only rounding
    restarts: PathFlags  # whether the burn-in begins again after this row
    estimates: Tree = None  # a regression's, from the rows before


class Learnt(NamedTuple):
    """What the filters hold in the coordinates of the inputs."""

    belief: Gaussian
    carried: tuple[PerFilter, ...]  # for each input, what its past predicts of it


class Inputs(abc.ABC):
    """Its state has the `increments` of the series, and anything else that it needs."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """That of a filter's state θ."""

    @property
    @abc.abstractmethod
    def powers(self) -> tuple[int, ...]:
        """For each input, the power of the data's unit that it is in."""

    @abc.abstractmethod
    def init(self, paths: int, dtype: DType) -> Tree: ...

    @abc.abstractmethod
    def slots(self) -> Tree: ...

    @abc.abstractmethod
    def observe(
        self,
        state: Tree,
        t: Times,
        observation: Observation,
        walk: PlainWalk,
        reverting: PathFlags,
        design: Design,
    ) -> tuple[Tree, Row]:
        """Takes in one time. Outlying increments are cut unless the null is `reverting`."""

    @abc.abstractmethod
    def equations(self, row: Row, whitened: list[PerFilter]) -> Equations:
        """The Kalman filters' terms, from the row's whitened vector."""

    @abc.abstractmethod
    def entrant(self, state: Tree, row: Row, walks: Gaussian, design: Design) -> Gaussian:
        """The state θ of a series that was one of these walks, and now begins to revert."""

    @abc.abstractmethod
    def finish(
        self, state: Tree, row: Row, learnt: Learnt, variance_ratio: PerPath, design: Design
    ) -> tuple[Tree, Learnt]:
        """Once the filters have taken the row in, and the plain walk's σ² has grown by a ratio."""
