"""Stop: the extreme score so far, and the first time at which a score reached its limit."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Reading, Side
from jaxkpss.core.arrays import Array, grouped, namespace, static

ROWS = 32  # times that are spelt out, which XLA fuses into one pass
NEVER = np.iinfo(np.int32).max


class Verdict(NamedTuple):
    extreme: Array  # (channels, paths); infinite, away from the limit, while no score has counted
    signal: Array  # (limits, paths): its time, or 0; None without limits


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """When scores count, and on which side they signal.

    A limit that varies with time is a `boundary`. Scores are then taken relative to it, so that
    their extreme has one law, and one `threshold`.
    """

    first: Array
    last: Array
    boundary: Array  # (horizon,), with NaN where nothing signals; or None
    side: Side = static()
    logarithmic: bool = static()

    @classmethod
    def of(cls, chart: AbstractChart, last: int, limit: Array = 0.0) -> "Rule":
        boundary = limit if np.ndim(limit) else None
        return cls(np.int32(chart.start), np.int32(last), boundary, chart.side, chart.logarithmic)

    def threshold(self, limit: Array) -> Array:
        """What the extreme is held against."""
        return limit if self.boundary is None else float(self.logarithmic)

    def relative(self, scores: Array, t: Array) -> Array:
        """The scores over the boundary at times t, or less it if they are not `logarithmic`."""
        if self.boundary is None:
            return scores
        xp = namespace(self, scores, t)
        limit = xp.asarray(self.boundary)[xp.clip(t, 1, len(self.boundary)) - 1]
        found = scores / limit if self.logarithmic else scores - limit
        return xp.where(xp.isnan(limit) & ~xp.isnan(scores), self.side.sign * np.inf, found)

    def init(self, channels: int, limits: int | None, paths: int, dtype: Any) -> Verdict:
        signal = None if limits is None else jnp.zeros((limits, paths), jnp.int32)
        return Verdict(jnp.full((channels, paths), self.side.sign * jnp.inf, dtype), signal)

    def counts(self, t: Array) -> Array:
        return (t >= self.first) & (t <= self.last)

    def take(self, verdict: Verdict, t: Array, reading: Reading, limits: Array) -> Verdict:
        """Times (n,) that follow those before, with limits (limits, channels) or None.

        Any channel may signal. A NaN that claims to be defined stays in the extreme, so that the
        caller can report it.
        """
        if len(t) <= ROWS:
            extreme, first = self._among(t, reading, limits)
        else:
            parts = jax.tree.map(lambda leaf: grouped(leaf, 16, "edge"), (t, reading))
            found = jax.vmap(functools.partial(self._among, limits=limits))(*parts)
            # Fused into the reductions, the groups take minutes to compile for a GPU.
            extremes, firsts = jax.lax.optimization_barrier(found)
            extreme = self.side.sign * (self.side.sign * extremes).min(axis=0)
            first = None if limits is None else firsts.min(axis=0)
        signal = verdict.signal
        if limits is not None:
            signal = jnp.where((signal == 0) & (first < NEVER), first, signal)
        return Verdict(self.side.farther(verdict.extreme, extreme), signal)

    def _among(self, t: Array, reading: Reading, limits: Array) -> tuple[Array, Array]:
        """The extreme of a few times, and the first of them to reach each limit, or NEVER."""
        counted = reading.defined & self.counts(t)[:, None, None]
        scores = self.relative(reading.score, t[:, None, None])
        scores = jnp.where(counted, scores, self.side.sign * jnp.inf)

        def time(row: int, k: int) -> Array:
            reached = self.side.reaches(scores[row, k][None], limits[:, k, None])
            return jnp.where(reached & counted[row, k][None], t[row], NEVER)

        times = itertools.starmap(time, np.ndindex(counted.shape[:2]))
        first = None if limits is None else functools.reduce(jnp.minimum, times)
        return functools.reduce(self.side.farther, scores), first

    def series(self, scores: np.ndarray, limit: Any) -> tuple[float, int | None]:
        """The same for one whole series on the host. The extreme is NaN if no score counts."""
        t = np.arange(1, len(scores) + 1)
        scores, limit = self.relative(scores, t), self.threshold(limit)
        counted = self.counts(t) & ~np.isnan(scores)
        if not counted.any():
            return np.nan, None
        reached = np.flatnonzero(counted & self.side.reaches(scores, limit))
        extreme = self.side.sign * np.min(self.side.sign * scores[counted])
        return float(extreme), int(reached[0]) + 1 if len(reached) else None
