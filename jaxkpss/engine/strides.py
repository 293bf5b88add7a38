"""A CPU's loop over a chart's strides. Each group of results comes from one pass over the paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxkpss.charts.base import Blocks, Reading, Stride, Take, Whole
from jaxkpss.charts.polynomial import ratio
from jaxkpss.core.arrays import Array, Tree, grouped
from jaxkpss.core.native import one_pass
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.stepwise import Source

STRIDE = 4  # eight are a tenth faster, and take half as long again to compile
TURN = 2 * STRIDE  # the second stride writes where the first has read, so no state is copied


def padded(steps: int) -> int:
    """The steps that a `Stride` must have for this loop: whole turns."""
    return steps + -steps % TURN


@jax.jit  # so that it is traced once
def _scores(stride: Stride, state: Tree, times: list[Tree], values: list[Array]) -> Tree:
    state, numerators, denominators = stride.advance(state, times, values, one_pass)
    pairs = zip(numerators, denominators, strict=True)
    return state, [ratio.marked(*pair, None) for pair in pairs]


def _taken(take: Take, carry: Tree, first: Array, scores: list[Array]) -> Tree:
    @jax.jit
    def one(carry: Tree, t: Array, score: Array) -> Tree:
        return take(carry, t[None], ratio.reading(score[None, None]))

    for k, score in enumerate(scores, 1):
        carry = one(carry, first + k, score)
    return carry


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strides(Blocks):
    stride: Stride

    width: ClassVar[int] = 4112  # its arrays are single rows

    @property
    def height(self) -> int:
        return TURN

    def _turn(self, state: Tree, first: Array, values: list[Array]) -> tuple[Tree, list[Array]]:
        times = self.stride.times.read(first, TURN)
        state, early = _scores(self.stride, state, times[:STRIDE], values[:STRIDE])
        state, late = _scores(self.stride, state, times[STRIDE:], values[STRIDE:])
        return state, early + late

    def _scan(self, turn: Callable[..., Tree], carry: Tree, values: Array = None) -> Tree:
        """Over (the first step of a turn, its values if there are any)."""
        firsts = jnp.arange(0, len(self.stride.times.values), TURN, dtype=jnp.int32)
        return jax.lax.scan(
            turn, carry, (firsts, None if values is None else grouped(values, TURN))
        )

    def readings(self, whole: Whole) -> Reading:
        def turn(state: Tree, inputs: tuple[Array, Array]) -> Tree:
            state, scores = self._turn(state, inputs[0], list(inputs[1]))
            return state, jnp.stack(scores)

        _, scores = self._scan(turn, self.stride.init(jnp.zeros_like(whole.value[0])), whole.value)
        return ratio.reading(scores.reshape(-1, 1, scores.shape[-1])[: len(whole.value)])

    def fold(self, whole: Whole, take: Take, carry: Tree) -> Tree:
        def turn(both: Tree, inputs: tuple[Array, Array]) -> Tree:
            (state, carry), (first, values) = both, inputs
            state, scores = self._turn(state, first, list(values))
            return (state, _taken(take, carry, first, scores)), None

        start = self.stride.init(jnp.zeros_like(whole.value[0]))
        (_, carry), _ = self._scan(turn, (start, carry), whole.value)
        return carry

    def fold_drawn(self, source: Source, draws: Draws, dtype: Any, take: Take, carry: Tree) -> Tree:
        """As `fold`, on increments that each turn draws for itself."""
        zeros = jnp.zeros(len(draws.paths), dtype)

        def turn(states: Tree, inputs: tuple[Array, None]) -> Tree:
            (past, state, carry), (first, _) = states, inputs
            times = source.times.read(first, TURN)
            past, values = source.process.advance(past, draws.after(first), times, zeros)
            if jax.tree.leaves(past):
                past, values = one_pass((past, values))
            state, scores = self._turn(state, first, values)
            return (past, state, _taken(take, carry, first, scores)), None

        start = source.process.start(draws, zeros), self.stride.init(zeros), carry
        (*_, carry), _ = self._scan(turn, start)
        return carry
