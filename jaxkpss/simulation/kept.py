"""What a simulation keeps of each path: its extreme, or its first signals."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.arithmetic import Reading
from jaxkpss.core.arrays import array_namespace, pytree, static
from jaxkpss.core.types import Array, DType, Flags, Limits, Times
from jaxkpss.engine import run
from jaxkpss.engine.ranks import Ranks, charted, thresholds
from jaxkpss.engine.stop import Rule, Verdict
from jaxkpss.simulation import law

Cells = Int[Array, "rows paths"]


class Counts(NamedTuple):
    """To be added to a histogram. A cell may come more than once."""

    cells: Array
    counts: np.ndarray | int
    paths: int  # that they come from


@pytree
class Kept(abc.ABC):
    """It takes in a chart's readings, and gives a `Verdict`."""

    rule: Rule
    ranks: Ranks | None  # that turn the channels into one charted value
    channels: int = static()  # of the chart

    @property
    def charts_each_time(self) -> bool:
        """A boundary is for the charted value. Otherwise each channel may be followed alone."""
        return self.ranks is not None and self.rule.boundary is not None

    @property
    def _followed(self) -> int:
        return 1 if self.charts_each_time else self.channels

    def _followed_of(self, reading: Reading) -> Reading:
        if not self.charts_each_time:
            return reading
        score = charted(self.ranks, run.nan_if_undefined(reading).swapaxes(0, 1))[:, None]
        return Reading(score, ~jnp.isnan(score))

    @property
    @abc.abstractmethod
    def rows(self) -> int:
        """The numbers that it gives for a path."""

    def start(self, paths: int, dtype: DType) -> Verdict:
        return self.rule.init(self._followed, None, paths, dtype)

    def update(self, verdict: Verdict, t: Times, reading: Reading) -> Verdict:
        return self.rule.update(verdict, t, self._followed_of(reading), None)

    def unscored(self, verdict: Verdict) -> Flags:
        """Whether each path has had no score that counts."""
        return (verdict.extreme == self.rule.farthest_from_limit).all(axis=0)

    def is_final(self, verdict: Verdict) -> Flags | bool:
        """Whether later times can change nothing that is wanted, on any of the paths."""
        return False


class Counted(Kept):
    """What can be counted in a histogram, in NumPy or on a device."""

    @property
    @abc.abstractmethod
    def cells_a_row(self) -> int: ...

    @abc.abstractmethod
    def _places(self, verdict: Verdict) -> Cells:
        """Within each row; −1 where there is nothing to count."""

    @property
    def size(self) -> int:
        return self.rows * self.cells_a_row

    def cells(self, verdict: Verdict) -> Cells:
        """In the histogram, which holds one row after another."""
        xp, places = array_namespace(verdict), self._places(verdict)
        row_starts = self.cells_a_row * np.arange(self.rows, dtype=np.int32)[:, None]
        return xp.where(places < 0, -1, row_starts + places)

    def counts(self, verdict: Verdict) -> Counts:
        """On the host."""
        cells = self.cells(verdict)
        return Counts(cells[cells >= 0], 1, cells.shape[1])


@pytree
class Extremes(Counted):
    """Of the charted value, or without ranks of each channel. A row has the cells of a `Tally`."""

    @property
    def rows(self) -> int:
        return self.channels if self.ranks is None else 1

    @property
    def cells_a_row(self) -> int:
        return law.CELLS

    def _places(self, verdict: Verdict) -> Cells:
        if self.ranks is None or self.charts_each_time:
            return law.cells_of(verdict.extreme)
        return law.cells_of(charted(self.ranks, verdict.extreme))[None]


@pytree
class FirstSignals(Counted):
    """At each of some limits. A row has a cell for each step, and one for paths without a score.

    Other paths without a signal are not counted: a GPU's threads would all queue at their one cell.
    """

    limits: Limits
    steps: int = static()

    @classmethod
    def at(cls, limits: Float[np.ndarray, " limits"], like: Kept, steps: int) -> "FirstSignals":
        """For limits on the charted value, or on that relative to the boundary."""
        ranks = like.ranks if like.charts_each_time else None
        own_limits = limits[:, None] if ranks else thresholds(like.ranks, limits)
        return cls(like.rule, ranks, like.channels, own_limits, steps)

    @property
    def rows(self) -> int:
        return len(self.limits)

    @property
    def cells_a_row(self) -> int:
        return self.steps + 1

    def start(self, paths: int, dtype: DType) -> Verdict:
        return self.rule.init(self._followed, self.rows, paths, dtype)

    def update(self, verdict: Verdict, t: Times, reading: Reading) -> Verdict:
        return self.rule.update(verdict, t, self._followed_of(reading), self.limits)

    def is_final(self, verdict: Verdict) -> Flags:
        return jnp.all(jnp.asarray(verdict.signal) > 0)

    def _places(self, verdict: Verdict) -> Cells:
        assert verdict.signal is not None
        xp = array_namespace(verdict)
        return xp.where(self.unscored(verdict)[None], self.steps, verdict.signal - 1)


@pytree
class StageExtremes(Kept):
    """Each channel's extreme within each run of times, stage after stage."""

    stage_at: Int[Array, " steps"]  # from t = 1 on
    stages: int = static()

    @classmethod
    def up_to(cls, ends: Int[np.ndarray, " stages"], like: Kept, steps: int) -> "StageExtremes":
        stage_at = np.searchsorted(ends[:-1], np.arange(1, steps + 1)).astype(np.int32)
        return cls(like.rule, None, like.channels, stage_at, len(ends))

    @property
    def rows(self) -> int:
        return self.stages * self.channels

    def start(self, paths: int, dtype: DType) -> Verdict:
        return self.rule.init(self.rows, None, paths, dtype)

    def update(self, verdict: Verdict, t: Times, reading: Reading) -> Verdict:
        counted = reading.defined & self.rule.counts(t)[:, None, None]
        scores = jnp.where(counted, reading.score, self.rule.farthest_from_limit)
        by_stage = jnp.reshape(verdict.extreme, (self.stages, self.channels, -1))
        own_stages = by_stage.at[jnp.take(self.stage_at, t - 1, mode="clip")]
        farther = own_stages.min if self.rule.side.sign > 0 else own_stages.max
        return Verdict(farther(scores, mode="promise_in_bounds").reshape(self.rows, -1), None)
