"""The paper's step, spelt out for a stride of times, so that a CPU keeps its sums in registers.

It is for simulations, with a kernel that is a sum of waves. A stride is three passes over the
paths: for the prediction errors, for the waves, and for the scores. The sums fade and age only at
its end. Until then they stay in the frame of its start, and the tables bring each move there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Blocks, Reading, Rows, Take, Whole
from jaxkpss.charts.kpss import cells
from jaxkpss.charts.kpss.growing import Coefficients, Growing, State
from jaxkpss.charts.kpss.numerators import Exponentials
from jaxkpss.charts.polynomial import fit, ratio, sums
from jaxkpss.core import places
from jaxkpss.core.arrays import Array, Tree, combined, grouped, static
from jaxkpss.core.native import SHARERS, one_pass

STRIDE = 4  # eight are a tenth faster, and take half as long again to compile
TURN = 2 * STRIDE  # the second stride writes where the first has read, so no state is copied
LONGEST = 2**15  # steps; the table has up to 160 numbers for each
MOST_WAVES = 6  # a notched kernel has more, and its blocks are faster


class Time(NamedTuple):
    """One time's numbers, each on its own. Lists are by wave, then by real or imaginary part."""

    now: Coefficients  # without the numerator's
    slope: list[Array]
    loads: Tree
    energy: Tree
    within_cells: Array  # the mean square that a path holds between grid points, or None


def _parts(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=1)


def _listed(values: np.ndarray) -> Tree:
    """Nested lists of the rows along the last axis."""
    return values if values.ndim == 1 else list(map(_listed, values))


def _ageing(steps: np.ndarray, waves: Exponentials) -> np.ndarray:
    """(r, q, ...): what moment q adds to moment r in so many steps."""
    k = np.arange(waves.size)
    terms = fit.binomials(1.0 * steps, waves.size, waves.unit)[abs(k[:, None] - k)]
    return (terms.T * (k[:, None] <= k)).T


@jax.jit  # as is all that is spelt out, so that it is traced once
def _revised(waves: Tree, time: Time, error: Array, reading: Array) -> tuple[Tree, Array]:
    """The waves after one move, and the numerator."""
    waves = [
        [
            sums.revise(part, error, sums.Move(time.slope, *own))
            for part, *own in zip(*each, strict=True)
        ]
        for each in zip(waves, time.loads, time.energy, strict=True)
    ]
    total = combined(reading, [part.squares for wave in waves for part in wave])
    return waves, total * time.now.per_square


@jax.jit
def _closed(wave: list[sums.Sums], fading: Array, ageing: Array) -> list[sums.Sums]:
    """A wave's sums in the frame of the stride's end."""

    def aged(old: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(combined(ageing[r], old[: r + 1]) for r in range(len(old)))

    kept, cos, sin = fading
    real, imag = (part._replace(moments=aged(part.moments)) for part in wave)
    return [
        jax.tree.map(lambda a, b: kept * a + (cos * a - sin * b), real, imag),
        jax.tree.map(lambda a, b: kept * b + (cos * b + sin * a), real, imag),
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strides(Blocks):
    form: Growing
    table: Array  # (turns, numbers): a `Time` after a `Time`
    reading: Array  # (times in a stride, 2 waves): from the parts of the squares to their total
    fading: Array  # (waves, 3): λ^stride, as 0 or 1 and the parts of the rest, for float32's sake
    ageing: Array
    layout: Any = static()  # of a `Time`

    width: ClassVar[int] = 4112  # its arrays are single rows
    takes_rows: ClassVar[bool] = True

    @classmethod
    def of(cls, form: Growing, steps: int, walking: int | None) -> "Strides | None":
        """None where the block form does better."""
        waves = form.numerator
        if not (places.platform() == "cpu" and isinstance(waves, Exponentials) and form.updated):
            return None
        # A stride's first move enters each of its totals, and all the sums of that wave.
        shared = STRIDE + 2 * (waves.size + 1)
        rates = (waves.rates[0] + 1j * waves.rates[1])[:, None]
        if shared > SHARERS or steps > LONGEST or len(rates) > MOST_WAVES:
            return None

        t = np.arange(1, steps + -steps % TURN + 1)
        now, k = form.coefficients(form.totals(), t)[1], (t - 1) % STRIDE
        (real, imag), back = now.numerator, np.exp(-rates * k)
        loads = np.einsum("rqt,qwt->wrt", _ageing(-k, waves), real.loads + 1j * imag.loads)
        time = Time(
            now._replace(numerator=None),
            np.einsum("rqt,rt->qt", _ageing(k, waves), real.slope[:, 0]),
            _parts(loads * back[:, None]),
            _parts((real.energy + 1j * imag.energy) * back),
            None if walking is None else cells.within(t, walking, form.sum_from) * now.per_term,
        )
        rows, layout = jax.tree.flatten(jax.tree.map(_listed, time))
        powers = np.exp(rates * np.arange(1, STRIDE + 1))
        kept = abs(powers[:, -1:]) > 0.5
        return cls(
            form,
            np.stack(rows, axis=1).reshape(-1, TURN * len(rows)),
            _parts(powers.conj()).reshape(-1, STRIDE).T,
            np.hstack([kept, _parts(powers[:, -1] - kept[:, 0])]),
            _ageing(np.array(STRIDE), waves),
            layout,
        )

    @property
    def height(self) -> int:
        return TURN

    @jax.jit
    def _stride(self, state: State, times: list[Time], values: list[Array]) -> Tree:
        """The state, and the scores."""
        waves, state, errors, bottoms = state.numerator, state._replace(numerator=None), [], []
        for time, value in zip(times, values, strict=True):
            state, error, _ = jax.jit(Growing.fitted)(self.form, state, time.now, value)
            bottom = state.denominator.squares * time.now.per_term
            bottoms.append(bottom if time.within_cells is None else bottom + time.within_cells)
            errors.append(error)
        state, errors, bottoms = one_pass((state, errors, bottoms))

        tops = []
        for time, error, reading in zip(times, errors, self.reading, strict=True):
            waves, top = _revised(waves, time, error, reading)
            tops.append(top)
        waves = [_closed(*each, self.ageing) for each in zip(waves, self.fading, strict=True)]
        waves, tops = one_pass((waves, tops))
        scores = [ratio.marked(*pair, None) for pair in zip(tops, bottoms, strict=True)]
        return state._replace(numerator=waves), scores

    def _scan(self, whole: Whole, rows: Rows | None, emit: Callable[..., Tree], kept: Tree) -> Tree:
        """With `emit(kept, times, scores)` after each turn, as the body of a scan."""
        paths, dtype = whole.value.shape[1], whole.value.dtype
        zeros = sums.empty(len(self.ageing), (paths,), dtype)
        start = self.form.init(paths, dtype)._replace(numerator=[[zeros] * 2] * len(self.fading))

        def turn(carry: Tree, inputs: tuple[Array, Array, Array]) -> Tree:
            (state, kept), (first, numbers, values) = carry, inputs
            values = jnp.unstack(rows(first, TURN) if rows else values)
            batches = zip(*[iter(jnp.unstack(numbers))] * self.layout.num_leaves, strict=True)
            times = list(map(self.layout.unflatten, batches))
            state, early = self._stride(state, times[:STRIDE], values[:STRIDE])
            state, late = self._stride(state, times[STRIDE:], values[STRIDE:])
            kept, output = emit(kept, first, early + late)
            return (state, kept), output

        firsts = TURN * jnp.arange(len(self.table), dtype=jnp.int32)
        inputs = firsts, self.table, None if rows else grouped(whole.value, TURN)
        (_, kept), outputs = jax.lax.scan(turn, (start, kept), inputs)
        return kept, outputs

    def readings(self, whole: Whole) -> Reading:
        scores = self._scan(whole, None, lambda _, __, scores: (None, jnp.stack(scores)), None)[1]
        return ratio.reading(scores.reshape(-1, 1, scores.shape[-1])[: len(whole.value)])

    def fold(self, whole: Whole, take: Take, carry: Tree, rows: Rows | None) -> Tree:
        @jax.jit
        def one(carry: Tree, t: Array, score: Array) -> Tree:
            return take(carry, t[None], ratio.reading(score[None, None]))

        def emit(carry: Tree, first: Array, scores: list[Array]) -> tuple[Tree, None]:
            for k, score in enumerate(scores, 1):
                carry = one(carry, first + k, score)
            return carry, None

        return self._scan(whole, rows, emit, carry)[0]
