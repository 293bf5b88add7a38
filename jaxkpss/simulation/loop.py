"""The simulation's loop, in plain JAX: draws, scenario, chart and stopping rule.

Each turn takes a block of paths through a few times, and stores none of them. The loop ends at the
last time, or once nothing more is wanted, as when all its paths have signalled.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Recursion, Stride
from jaxkpss.charts.polynomial import ratio
from jaxkpss.core import loops, xla
from jaxkpss.core.types import Array, PerPath, Tree
from jaxkpss.engine import run
from jaxkpss.engine.prepare import Prepared
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.process import Stepper, Time
from jaxkpss.simulation.kept import Kept

# Eight are a tenth faster, and take half as long again to compile. A CPU's turn is two strides: the
# second writes where the first has read, so no state is copied.
STRIDE = 4


class Carry(NamedTuple):
    past: Tree  # the process' state
    state: Tree  # the chart's
    verdict: Verdict


Turn = Callable[[Carry, Time], Carry]  # through the times of a turn, from this one


@jax.jit  # so that it is traced once
def _scores(stride: Stride, state: Tree, times: list[Tree], values: list[PerPath]) -> Tree:
    state, numerators, denominators = stride.advance(state, times, values, xla.fuse_outputs)
    pairs = zip(numerators, denominators, strict=True)
    return state, [ratio.variance_ratio(*pair, floor=None) for pair in pairs]


def _in_strides(data: Stepper, stride: Stride, kept: Kept, delay: int, length: int) -> Turn:
    @jax.jit
    def judge(verdict: Verdict, t: Array, score: PerPath) -> Verdict:
        return kept.update(verdict, t[None], ratio.as_reading(score[None, None]))

    def turn(carry: Carry, first: Time) -> Carry:
        past, state, verdict = carry
        past, values = data.advance(past, first, length)
        times = stride.times.rows(first, length)
        for k in range(0, length, STRIDE):
            state, scores = _scores(stride, state, times[k : k + STRIDE], values[k : k + STRIDE])
            for t, score in enumerate(scores, delay + k + 1):
                verdict = judge(verdict, first + t, score)
        return Carry(past, state, verdict)

    return turn


def _step_by_step(data: Stepper, recursion: Recursion, kept: Kept, delay: int, length: int) -> Turn:
    def step(carry: Carry, drawn: Tree) -> tuple[Carry, None]:
        t, inputs = drawn[0][None], drawn[1]
        past, value = data.step(carry.past, inputs)
        if recursion.heavy:  # a pass that slices its own inputs is not vectorised
            t, value = xla.fusion_barrier(lambda *same: same)(t, value)
        state, reading = run.step(recursion, carry.state, t, Prepared.simulated(value, 0))
        reading = jax.tree.map(lambda part: part[None], reading)
        return Carry(past, state, kept.update(carry.verdict, t + delay, reading)), None

    def turn(carry: Carry, first: Time) -> Carry:
        times = first + jnp.arange(1, length + 1, dtype=jnp.int32)
        return loops.few_steps(step, carry, (times, data.draw(first, length)), length)[0]

    return turn


def follow(
    data: Stepper, chart: Stride | Recursion, kept: Kept, start: Verdict, delay: int
) -> Carry:
    """The data begin after so many of the chart's times, which a season's removal has used up."""
    zeros = jnp.zeros_like(start.extreme[0])
    length = loops.times_a_turn()
    if isinstance(chart, Stride):
        state, turn = chart.init(zeros), _in_strides(data, chart, kept, delay, length)
    else:
        state = chart.init(len(zeros), zeros.dtype)
        turn = _step_by_step(data, chart, kept, delay, length)

    def goes_on(loop: tuple[Array, Carry]) -> Array:
        first, carry = loop
        return (first + delay < kept.rule.last) & jnp.logical_not(kept.is_final(carry.verdict))

    def next_turn(loop: tuple[Array, Carry]) -> tuple[Array, Carry]:
        first, carry = loop
        return first + length, turn(carry, first)

    begun: tuple[Array, Carry] = np.zeros((), np.int32), Carry(data.state, state, start)
    return jax.lax.while_loop(goes_on, next_turn, begun)[1]
