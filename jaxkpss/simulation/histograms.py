"""What a simulation counts: each path's extreme, or its run lengths."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxkpss.core.arrays import array_namespace, static
from jaxkpss.core.types import Array
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Verdict
from jaxkpss.simulation import law


class Counts(NamedTuple):
    """To be added to a histogram. A cell may come more than once."""

    cells: Array
    counts: np.ndarray | int


class Histogram(abc.ABC):
    """A pytree that puts verdicts into cells, in NumPy or on a device."""

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @abc.abstractmethod
    def cells(self, verdict: Verdict) -> Int[Array, "rows paths"]:
        """One or more for each path; -1 where there is nothing to count."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Extremes(Histogram):
    """The charted value's extreme, in the cells of a `Tally`."""

    ranks: Ranks | None

    @property
    def size(self) -> int:
        return law.CELLS

    def cells(self, verdict: Verdict) -> Int[Array, "rows paths"]:
        return law.cells_of(charted(self.ranks, verdict.extreme))[None]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Outputs(Histogram):
    """Each channel's extreme, in the cells of one `Tally` after another."""

    channels: int

    @property
    def size(self) -> int:
        return self.channels * law.CELLS

    def cells(self, verdict: Verdict) -> Int[Array, "rows paths"]:
        row_starts = law.CELLS * np.arange(self.channels, dtype=np.int32)[:, None]
        return law.cells_of(verdict.extreme) + row_starts


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunLengths(Histogram):
    """A table (limits, steps) of the first signals, row after row.

    Paths without one are not counted: a GPU's threads would all queue at their one cell.
    """

    limits: int = static()
    steps: int = static()

    @property
    def size(self) -> int:
        return self.limits * self.steps

    def cells(self, verdict: Verdict) -> Int[Array, "rows paths"]:
        assert verdict.signal is not None
        xp = array_namespace(verdict)
        row_starts = self.steps * xp.arange(self.limits)[:, None]
        return xp.where(verdict.signal > 0, row_starts + verdict.signal - 1, -1)
