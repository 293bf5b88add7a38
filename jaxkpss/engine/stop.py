"""The stopping rule: the extreme score so far, and the first time that one reached its limit."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.arithmetic import Reading
from jaxkpss.charts.base import AbstractChart, Side
from jaxkpss.core import xla
from jaxkpss.core.arrays import array_namespace, in_groups, static
from jaxkpss.core.types import Array, DType, Flags, Floats, Limits, Times

MOST_UNROLLED = 32  # times that are compared one by one, which XLA fuses into one pass
GROUP = 16  # more are first reduced in groups of this many
NEVER = np.iinfo(np.int32).max

Signals = Int[Array, "limits paths"]


class Verdict(NamedTuple):
    """What the stopping rule has found on each path."""

    extreme: Float[Array, "channels paths"]  # infinite, away from the limit, until a score counts
    signal: Signals | None  # the time of the first at each limit, or 0; None without limits


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """When scores count, and on which side they signal.

    A limit that varies with time is a `boundary`. Scores are then taken relative to it, so that
    their extreme has one law, and one `threshold`.
    """

    first: Int[Array, ""]
    last: Int[Array, ""]
    boundary: Float[Array, " horizon"] | None  # NaN where nothing signals
    side: Side = static()
    logarithmic: bool = static()

    @classmethod
    def of(
        cls, chart: AbstractChart, last: int, limit: Any = 0.0, first: int | None = None
    ) -> "Rule":
        """From the chart's start, by default, to the `last` time. `limit` may be a boundary."""
        return cls(
            first=np.array(first or chart.start, np.int32),
            last=np.array(last, np.int32),
            boundary=limit if np.ndim(limit) else None,
            side=chart.side,
            logarithmic=chart.logarithmic,
        )

    @property
    def farthest_from_limit(self) -> float:
        return self.side.sign * np.inf

    def threshold(self, limit: Any) -> Any:
        """What the extreme is held against."""
        if self.boundary is None:
            return limit
        return 1.0 if self.logarithmic else 0.0

    def relative(self, scores: Floats, t: Array) -> Floats:
        """The scores over the boundary at times t, or less it if they are not `logarithmic`."""
        if self.boundary is None:
            return scores
        xp = array_namespace(self, scores, t)
        limit = xp.asarray(self.boundary)[xp.clip(t, 1, len(self.boundary)) - 1]
        found = scores / limit if self.logarithmic else scores - limit
        return xp.where(xp.isnan(limit) & ~xp.isnan(scores), self.farthest_from_limit, found)

    def counts(self, t: Array) -> Flags:
        return (t >= self.first) & (t <= self.last)

    def init(self, channels: int, limits: int | None, paths: int, dtype: DType) -> Verdict:
        signal = None if limits is None else jnp.zeros((limits, paths), jnp.int32)
        return Verdict(jnp.full((channels, paths), self.farthest_from_limit, dtype), signal)

    def _among_few(
        self, t: Times, reading: Reading, limits: Limits | None
    ) -> tuple[Array, Signals | None]:
        """The extreme of a few times, and the first of them to reach each limit, or NEVER."""
        counted = reading.defined & self.counts(t)[:, None, None]
        scores = self.relative(reading.score, t[:, None, None])
        scores = jnp.where(counted, scores, self.farthest_from_limit)
        rows: list[Floats] = list(scores)
        extreme = functools.reduce(self.side.farther, rows)
        if limits is None:
            return extreme, None

        def time_if_reached(row: int, channel: int) -> Signals:
            reached = self.side.reaches(scores[row, channel][None], limits[:, channel, None])
            return jnp.where(reached & counted[row, channel][None], t[row], NEVER)

        times = itertools.starmap(time_if_reached, np.ndindex(counted.shape[:2]))
        return extreme, functools.reduce(jnp.minimum, times)

    def _among_many(
        self, t: Times, reading: Reading, limits: Limits | None
    ) -> tuple[Array, Signals | None]:
        groups = jax.tree.map(lambda leaf: in_groups(leaf, GROUP, "edge"), (t, reading))
        of_groups = jax.vmap(functools.partial(self._among_few, limits=limits))(*groups)
        extremes, firsts = xla.store_before_reducing(of_groups)
        extreme = self.side.sign * (self.side.sign * extremes).min(axis=0)
        return extreme, None if limits is None else firsts.min(axis=0)

    def update(
        self, verdict: Verdict, t: Times, reading: Reading, limits: Limits | None
    ) -> Verdict:
        """Takes in times that follow those before. Any channel may signal.

        A NaN that claims to be defined stays in the extreme, so that the caller can report it.
        """
        chex.assert_shape(reading.score, (len(t), *verdict.extreme.shape))
        among = self._among_few if len(t) <= MOST_UNROLLED else self._among_many
        extreme, first = among(t, reading, limits)
        signal = verdict.signal
        if signal is not None and first is not None:
            signal = jnp.where((signal == 0) & (first < NEVER), first, signal)
        return Verdict(self.side.farther(verdict.extreme, extreme), signal)

    def of_series(self, scores: np.ndarray, limit: Any) -> tuple[float, int | None]:
        """The extreme and the first signal of one whole series. NaN if no score counts."""
        t = np.arange(1, len(scores) + 1)
        relative = np.asarray(self.relative(scores, t))
        counted = self.counts(t) & ~np.isnan(relative)
        if not counted.any():
            return np.nan, None
        reached = np.flatnonzero(counted & self.side.reaches(relative, self.threshold(limit)))
        extreme = self.side.sign * np.min(self.side.sign * relative[counted])
        return float(extreme), int(reached[0]) + 1 if len(reached) else None
