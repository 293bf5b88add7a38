"""Stop: the extreme score so far, and the first time at which a score reached its limit."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Reading, Side
from jaxkpss.core.arrays import Array, static
from jaxkpss.core.loops import scan

ROWS = 32  # times that are spelt out, which XLA fuses into one pass
NEVER = np.iinfo(np.int32).max


class Verdict(NamedTuple):
    extreme: Array  # (channels, paths); infinite, away from the limit, while no score has counted
    signal: Array  # (limits, paths): its time, or 0; None without limits


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """When scores count, and on which side they signal.

    Each time's score is held against a limit that is passed with it, so limits may vary with time.
    """

    first: Array
    last: Array
    side: Side = static()

    @classmethod
    def of(cls, chart: AbstractChart, last: int) -> "Rule":
        return cls(np.int32(chart.start), np.int32(last), chart.side)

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
        if len(t) > ROWS:
            rows = np.minimum(np.arange(-(-len(t) // 16) * 16), len(t) - 1).reshape(-1, 16)
            parts = jax.tree.map(lambda leaf: leaf[rows], (t, reading))
            return scan(
                lambda kept, part: (self.take(kept, part[0], part[1], limits), None), verdict, parts
            )[0]
        counted = reading.defined & self.counts(t)[:, None, None]
        scores = jnp.where(counted, reading.score, self.side.sign * jnp.inf)
        extreme, signal = (
            functools.reduce(self.side.farther, scores, verdict.extreme),
            verdict.signal,
        )
        if limits is not None:
            first = jnp.full_like(signal, NEVER)
            for row, k in np.ndindex(counted.shape[:2]):
                reached = self.side.reaches(scores[row, k][None], limits[:, k, None])
                first = jnp.minimum(
                    first, jnp.where(reached & counted[row, k][None], t[row], NEVER)
                )
            signal = jnp.where((signal == 0) & (first < NEVER), first, signal)
        return Verdict(extreme, signal)

    def series(self, scores: np.ndarray, limit: Any) -> tuple[float, int | None]:
        """The same for one whole series on the host. The extreme is NaN if no score counts."""
        counted = self.counts(np.arange(1, len(scores) + 1)) & ~np.isnan(scores)
        if not counted.any():
            return np.nan, None
        reached = np.flatnonzero(counted & self.side.reaches(scores, limit))
        extreme = self.side.sign * np.min(self.side.sign * scores[counted])
        return float(extreme), int(reached[0]) + 1 if len(reached) else None
