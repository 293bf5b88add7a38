"""A CPU's loop over a chart's strides. Each group of results comes from one pass over the paths."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Blocks, Reading, Reducer, Stride, WholeSeries
from jaxkpss.charts.polynomial import ratio
from jaxkpss.core.arrays import in_groups
from jaxkpss.core.types import Array, DType, PerPath, Series, Tree
from jaxkpss.core.xla import fuse_outputs
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.stepwise import Source

STRIDE = 4  # eight are a tenth faster, and take half as long again to compile
TURN = 2 * STRIDE  # the second stride writes where the first has read, so no state is copied


def whole_turns(steps: int) -> int:
    """The steps that a `Stride` must have for this loop."""
    return steps + -steps % TURN


@jax.jit  # so that it is traced once
def _scores(stride: Stride, state: Tree, times: list[Tree], values: list[PerPath]) -> Tree:
    state, numerators, denominators = stride.advance(state, times, values, fuse_outputs)
    pairs = zip(numerators, denominators, strict=True)
    return state, [ratio.variance_ratio(*pair, floor=None) for pair in pairs]


def _reduce(reducer: Reducer, summary: Tree, first: Array, scores: list[PerPath]) -> Tree:
    """The summary once it has taken the scores of the times after `first`."""

    @jax.jit
    def one(summary: Tree, t: Array, score: PerPath) -> Tree:
        return reducer(summary, t[None], ratio.as_reading(score[None, None]))

    for k, score in enumerate(scores, 1):
        summary = one(summary, first + k, score)
    return summary


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strides(Blocks):
    stride: Stride

    @property
    def working_set(self) -> int:
        """Its state is updated in place."""
        return len(jax.tree.leaves(self.stride.init(np.zeros(1))))

    def _turn(self, state: Tree, first: Array, values: list[PerPath]) -> tuple[Tree, list[PerPath]]:
        times = self.stride.times.read(first, TURN)
        state, early = _scores(self.stride, state, times[:STRIDE], values[:STRIDE])
        state, late = _scores(self.stride, state, times[STRIDE:], values[STRIDE:])
        return state, early + late

    def _scan(self, turn: Callable[..., Tree], carry: Tree, values: Series | None = None) -> Tree:
        """Over (the first step of a turn, its values if there are any)."""
        firsts = jnp.arange(0, len(self.stride.times), TURN, dtype=jnp.int32)
        by_turn = None if values is None else in_groups(values, TURN)
        return jax.lax.scan(turn, carry, (firsts, by_turn))

    def readings(self, series: WholeSeries) -> Reading:
        def turn(state: Tree, inputs: tuple[Array, Array]) -> Tree:
            first, values = inputs
            state, scores = self._turn(state, first, list(values))
            return state, jnp.stack(scores)

        steps, paths = series.value.shape
        start = self.stride.init(jnp.zeros_like(series.value[0]))
        _, scores = self._scan(turn, start, series.value)
        return ratio.as_reading(scores.reshape(-1, 1, paths)[:steps])

    def fold(self, series: WholeSeries, reducer: Reducer, summary: Tree) -> Tree:
        def turn(carry: Tree, inputs: tuple[Array, Array]) -> Tree:
            state, summary = carry
            first, values = inputs
            state, scores = self._turn(state, first, list(values))
            return (state, _reduce(reducer, summary, first, scores)), None

        start = self.stride.init(jnp.zeros_like(series.value[0]))
        (_, summary), _ = self._scan(turn, (start, summary), series.value)
        return summary

    def fold_drawn(
        self, source: Source, draws: Draws, dtype: DType, reducer: Reducer, summary: Tree
    ) -> Tree:
        """As `fold`, on increments that each turn draws for itself."""
        zeros = jnp.zeros(len(draws.paths), dtype)

        def turn(carry: Tree, inputs: tuple[Array, None]) -> Tree:
            past, state, summary = carry
            first, _ = inputs
            times = source.times.read(first, TURN)
            past, values = source.process.advance(past, draws.after(first), times, zeros)
            if jax.tree.leaves(past):
                past, values = fuse_outputs((past, values))
            state, scores = self._turn(state, first, values)
            return (past, state, _reduce(reducer, summary, first, scores)), None

        start = source.process.start(draws, zeros), self.stride.init(zeros), summary
        (*_, summary), _ = self._scan(turn, start)
        return summary
