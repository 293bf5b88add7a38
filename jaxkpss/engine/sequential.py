"""A design on one observation after another: prepare, step, rank and stop, with the state kept."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.arithmetic import (
    Clock,
    Reading,
    Recursion,
)
from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import cast, is_traced, static
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import evaluate_on_host
from jaxkpss.core.types import Array, DType, PathFlags, PerPath, Tree
from jaxkpss.engine import run
from jaxkpss.engine.prepare import Past, Preparation
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Rule, Verdict

MAX_STEPS = 2**31 - 2

Ring = Float[Array, "slots paths"]  # unscaled values, with time t in row t mod its length


class Memory(NamedTuple):
    """What is kept of the observations."""

    t: Int[Array, ""]
    past: Past
    totals: Array | None  # these two are the recursion's
    chart: Tree
    extreme: PerPath
    signal: Int[Array, " paths"]
    recent: Ring | None  # only for a recursion with lookbacks


class Outcome(NamedTuple):
    """What one step gives besides the memory."""

    score: PerPath  # the charted value
    reverting: PathFlags  # whether the series is now taken to revert
    alarm: PathFlags  # whether that has just changed
    only_rounding: PathFlags  # whether the score should count, but the data hold nothing to score
    value: PerPath  # for the ring
    extras: dict[str, PerPath]  # the recursion's own


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pipeline:
    """The part of a stream that never changes."""

    preparation: Preparation
    recursion: Recursion
    ranks: Ranks | None
    rule: Rule
    limit: Float[Array, ""]
    shape: tuple[int, ...] = static()  # of one time's observations
    starts_reverting: bool = static()
    switches: bool = static()

    @classmethod
    def build(
        cls,
        chart: AbstractChart,
        ranks: Ranks | None,
        limit: Any,
        last: int,
        shape: tuple[int, ...],
        dtype: DType,
    ) -> "Pipeline":
        rule = Rule.of(chart, last, limit)
        pipeline = cls(
            Preparation.of(chart),
            chart.recursion_at(limit, dtype),
            ranks,
            rule,
            limit=1.0 * rule.threshold(limit),
            shape=shape,
            starts_reverting=chart.starts_reverting,
            switches=chart.switches,
        )
        return cast(pipeline, dtype)

    def init(self) -> Memory:
        """In NumPy arrays, even inside a trace, unless the design itself is traced."""
        paths, dtype = math.prod(self.shape), self.limit.dtype

        def first_states() -> Tree:
            past = self.preparation.init(paths, dtype)
            return past, self.recursion.init(paths, dtype), self.rule.init(1, 1, paths, dtype)

        past, chart, verdict = first_states() if is_traced(self) else evaluate_on_host(first_states)
        lookback = self.recursion.lookback
        memory = Memory(
            t=np.array(0, np.int32),
            past=past,
            totals=self.recursion.totals(),
            chart=chart,
            extreme=verdict.extreme[0],
            signal=verdict.signal[0],
            # A spare row lets a value be written before the oldest is read.
            recent=np.zeros((max(lookback) + 1, paths)) if lookback else None,
        )
        return cast(memory, dtype)

    def names(self, memory: Memory) -> list[str]:
        """The name in a file of each leaf of the memory."""
        slots = [
            Slot("t"),
            self.preparation.slots(),
            None if memory.totals is None else Slot("totals"),
            jax.tree.map(lambda slot: Slot(f"chart.{slot.name}"), self.recursion.slots()),
            Slot("extreme"),
            Slot("signal"),
            None if memory.recent is None else Slot("recent"),
        ]
        return [slot.name for slot in jax.tree.leaves(slots)]

    def reverting(self, memory: Memory) -> PathFlags:
        if self.switches:
            return self.recursion.reverting(memory.chart)
        return (memory.signal > 0) != self.starts_reverting

    def _stop(self, memory: Memory, t: Array, score: PerPath) -> Tree:
        """The extreme and the first signal, with this score taken in."""
        counted = ~jnp.isnan(score)
        if self.switches:  # after a signal, the scores are about another null
            counted &= memory.signal == 0
        verdict = Verdict(memory.extreme[None], memory.signal[None])
        reading = Reading(score[None, None], counted[None, None])
        verdict = self.rule.update(verdict, t[None], reading, self.limit[None, None])
        return jax.tree.map(lambda rows: rows[0], verdict)

    def step(
        self,
        memory: Memory,
        data: Float[Array, "columns paths"],
        rounding: Rounding,
        earlier: Float[Array, "lookbacks paths"] | None = None,
        clock: Clock | None = None,
    ) -> tuple[Memory, Outcome]:
        """Takes in the series and its regressors. `earlier` is from the caller's own ring."""
        chex.assert_shape(data, (1 + self.preparation.regressors, math.prod(self.shape)))
        t = memory.t + 1
        if len(data) == 1:
            rounding = Rounding(*(jnp.broadcast_to(part, data.shape)[0] for part in rounding))
            data = data[0]
        past, prepared = self.preparation.step(memory.past, (t, data, rounding))
        prepared = prepared._replace(clock=clock)

        recent = memory.recent
        if recent is not None:
            # The write comes first, which lets XLA make it in place.
            recent = jnp.asarray(recent).at[t % len(recent)].set(prepared.unscaled())
            earlier = jnp.stack(
                [recent[(t - lag) % len(recent)] for lag in self.recursion.lookback]
            )

        # Until a seasonally adjusted series begins, the first step is repeated, which does nothing.
        own_time = jnp.maximum(t[None] - self.preparation.delay, 1)
        totals, now = cast(self.recursion.coefficients(memory.totals, own_time), data.dtype)
        chart, reading = run.step(self.recursion, memory.chart, now, prepared, earlier)
        score = charted(self.ranks, run.nan_if_undefined(reading))
        extreme, signal = self._stop(memory, t, score)
        new = Memory(t, past, totals, chart, extreme, signal, recent)

        assert prepared.floor is not None
        has_sound_data = (past.unit > 0) & jnp.isfinite(prepared.floor)
        return new, Outcome(
            score,
            reverting=self.reverting(new),
            alarm=self.reverting(new) != self.reverting(memory),
            only_rounding=jnp.isnan(score) & self.rule.counts(t) & has_sound_data,
            value=prepared.unscaled(),
            extras=self.recursion.extras(chart, t),
        )
