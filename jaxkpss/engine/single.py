"""The pipeline for one observation at a time: the batch's own steps, with their state kept."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Reading, Slot
from jaxkpss.core.arrays import Array, Tree, cast, static, traced
from jaxkpss.core.host import Rounding
from jaxkpss.core.places import constant
from jaxkpss.engine import machine as machines
from jaxkpss.engine.prepare import Past, Preparation
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Rule, Verdict

MAX_STEPS = 2**31 - 2


class Memory(NamedTuple):
    """What is kept of the observations, with the series on the last axis."""

    t: Array
    past: Past
    totals: Array
    chart: Tree
    extreme: Array
    signal: Array
    recent: Array  # a ring of unscaled values, with time t in row t mod its length; or None


class Outcome(NamedTuple):
    """What one step gives besides the memory, for each series."""

    score: Array  # the charted value
    reverting: Array  # whether it is now taken to revert
    alarm: Array  # whether that has just changed
    only_rounding: Array  # whether it should count, but the data hold nothing to score
    value: Array  # for the ring


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pipeline:
    """The part of a stream that never changes."""

    machine: machines.Machine
    ranks: Ranks | None
    rule: Rule
    limit: Array
    shape: tuple[int, ...] = static()
    starts_reverting: bool = static()
    switches: bool = static()

    @classmethod
    def build(
        cls,
        chart: AbstractChart,
        ranks: Ranks | None,
        limit: Array,
        last: int,
        shape: tuple[int, ...],
        dtype: Any,
    ) -> "Pipeline":
        rule = Rule.of(chart, last, limit)
        parts = (
            machines.Machine(Preparation.of(chart), chart.recursion_at(limit, dtype)),
            ranks,
            rule,
            1.0 * rule.threshold(limit),
        )
        return cast(cls(*parts, shape, chart.starts_reverting, chart.switches), dtype)

    def init(self) -> Memory:
        """In NumPy arrays, even inside a trace, unless the design itself is traced."""
        paths, dtype, recursion = math.prod(self.shape), self.limit.dtype, self.machine.recursion

        def blank() -> Tree:
            past, chart = self.machine.preparation.init(paths, dtype), recursion.init(paths, dtype)
            return past, chart, self.rule.init(1, 1, paths, dtype)

        past, chart, verdict = blank() if traced(self) else constant(blank)
        # The ring has a spare row, so a value can be written before the oldest is read.
        recent = np.zeros((max(recursion.lookback) + 1, paths)) if recursion.lookback else None
        kept = (recursion.totals(), chart, verdict.extreme[0], verdict.signal[0], recent)
        return cast(Memory(np.int32(0), past, *kept), dtype)

    def names(self, memory: Memory) -> list[str]:
        """The name in a file of each leaf of the memory."""
        slots = Memory(
            t=Slot("t"),
            past=self.machine.preparation.slots(),
            totals=None if memory.totals is None else Slot("totals"),
            chart=jax.tree.map(lambda s: Slot(f"chart.{s.name}"), self.machine.recursion.slots()),
            extreme=Slot("extreme"),
            signal=Slot("signal"),
            recent=None if memory.recent is None else Slot("recent"),
        )
        return [slot.name for slot in jax.tree.leaves(slots)]

    def step(
        self, memory: Memory, y: Array, rounding: Rounding, earlier: Array = None
    ) -> tuple[Memory, Outcome]:
        """Take in y (1 + regressors, paths). `earlier` is from a ring that the caller keeps."""
        machine, t, recent = self.machine, memory.t + 1, memory.recent
        if len(y) == 1:
            y, rounding = y[0], Rounding(*(jnp.broadcast_to(part, y.shape)[0] for part in rounding))
        past, prepared = machine.preparation.step(memory.past, (t, y, rounding))
        if recent is not None:
            # The write comes first, which lets XLA make it in place.
            recent = recent.at[t % len(recent)].set(prepared.unscaled())
            earlier = jnp.stack([recent[(t - w) % len(recent)] for w in machine.recursion.lookback])
        # Until a seasonally adjusted series begins, the first step is repeated, which does nothing.
        own = jnp.maximum(t[None] - machine.preparation.delay, 1)
        totals, now = cast(machine.recursion.coefficients(memory.totals, own), y.dtype)
        chart, reading = machine.step(memory.chart, now, prepared, earlier)
        score = charted(self.ranks, machines.shown(reading))
        # Once the states have changed places, the scores are about another null.
        counted = ~jnp.isnan(score) & ((memory.signal == 0) | (not self.switches))
        verdict = self.rule.take(
            Verdict(memory.extreme[None], memory.signal[None]),
            t[None],
            Reading(score[None, None], counted[None, None]),
            self.limit[None, None],
        )
        rounded = jnp.isnan(score) & self.rule.counts(t) & (past.scale > 0)
        new = Memory(t, past, totals, chart, verdict.extreme[0], verdict.signal[0], recent)
        reverting = self._reverting(new)
        alarm = reverting != self._reverting(memory)
        return new, Outcome(
            score, reverting, alarm, rounded & jnp.isfinite(prepared.floor), prepared.unscaled()
        )

    def _reverting(self, memory: Memory) -> Array:
        if self.switches:
            return self.machine.recursion.reverting(memory.chart)
        return (memory.signal > 0) != self.starts_reverting
