"""The paper's step, unrolled over a stride of times, so that its sums stay in registers.

It is for simulations, with a kernel that is a sum of damped waves λ^lag. The waves' sums fade and
age only at a stride's end. Until then they stay in the frame of its start, and the timetable
brings each revision into that frame.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxkpss.charts.base import Stride
from jaxkpss.charts.kpss import cells
from jaxkpss.charts.kpss.growing import Coefficients, Growing, State
from jaxkpss.charts.kpss.numerators import Exponentials
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.core.arrays import Array, Tree, combined, static
from jaxkpss.core.timetable import Timetable

LONGEST = 2**15  # steps; the timetable has up to 100 numbers for each
MOST_WAVES = 6  # a notched kernel has more, and its blocks are faster
HIGHEST_DEGREE = 3  # beyond it, the sums no longer fit in registers

Wave = list[sums.Sums]  # the real part, and the imaginary one if λ has one


class Time(NamedTuple):
    """One time's numbers. Lists are by wave, and then by its parts."""

    fit: Coefficients  # without the numerator's
    slope: list[Array]  # these three are a `sums.Move`
    loads: Tree
    energy: Tree
    reading: Tree  # the weight in the numerator of each part's squares
    within_cells: Array  # the mean square that a path holds between grid points, or None


def _ageing(steps: np.ndarray, waves: Exponentials) -> np.ndarray:
    """(r, q, ...): what moment q adds to moment r in so many steps."""
    k = np.arange(waves.size)
    terms = fit.binomials(1.0 * steps, waves.size, waves.unit)[abs(k[:, None] - k)]
    return (terms.T * (k[:, None] <= k)).T


@jax.jit  # as is all that is unrolled, so that it is traced once
def _revise(waves: list[Wave], now: Time, error: Array) -> tuple[list[Wave], Array]:
    """S_i(t) = S_i(t − 1) − d_t G_t(i) in every wave's sums, and the numerator of U_t."""
    waves = [
        [
            sums.revise(part, error, sums.Move(now.slope, *own))
            for part, *own in zip(wave, loads, energy, strict=True)
        ]
        for wave, loads, energy in zip(waves, now.loads, now.energy, strict=True)
    ]
    squares = [part.squares for wave in waves for part in wave]
    return waves, combined(jax.tree.leaves(now.reading), squares)


@jax.jit
def _fade(wave: Wave, fading: Array, ageing: Array) -> Wave:
    """A wave's sums in the frame of the stride's end: every lag has grown by its length."""

    def aged(old: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(
            old[r] + combined(ageing[r], old[:r]) if r else old[0] for r in range(len(old))
        )

    wave = [part._replace(moments=aged(part.moments)) for part in wave]
    if len(wave) == 1:
        kept, rest = fading
        return jax.tree.map(lambda a: kept * a + rest * a, wave)
    kept, cos, sin = fading
    return [
        jax.tree.map(lambda a, b: kept * a + (cos * a - sin * b), *wave),
        jax.tree.map(lambda a, b: kept * b + (cos * b + sin * a), *wave),
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GrowingStride(Stride):
    form: Growing  # without its numerator
    times: Timetable  # of `Time`s
    fading: Array  # (waves, 1 + parts): λ^length, as 0 or 1 and the rest, for float32's sake
    ageing: Array
    length: int = static()

    @classmethod
    def of(
        cls, form: Growing, steps: int, length: int, walking: int | None
    ) -> "GrowingStride | None":
        """None where the block form does better."""
        waves = form.numerator
        if not (isinstance(waves, Exponentials) and form.updated):
            return None
        rates = (waves.rates[0] + 1j * waves.rates[1])[:, None]  # log λ
        if form.degree > HIGHEST_DEGREE or steps > LONGEST or len(rates) > MOST_WAVES:
            return None

        def parts(values: np.ndarray) -> np.ndarray:
            both = [values.real, values.imag] if rates.imag.any() else [values.real]
            return np.stack(both, axis=1)

        t = np.arange(1, steps + 1)
        k = (t - 1) % length  # the times since the stride's start
        _, now = form.coefficients(form.totals(), t)
        real, imag = now.numerator
        to_start = np.exp(-rates * k)
        loads = np.einsum("rqt,qwt->wrt", _ageing(-k, waves), real.loads + 1j * imag.loads)
        time = Time(
            fit=now._replace(numerator=None),
            slope=np.einsum("rqt,rt->qt", _ageing(k, waves), real.slope[:, 0]),
            loads=parts(loads * to_start[:, None]),
            energy=parts((real.energy + 1j * imag.energy) * to_start),
            reading=parts(np.exp(rates * (k + 1)).conj() * now.per_square),
            within_cells=None,
        )
        if walking is not None:
            within = cells.within(t, walking, form.sum_from) * now.per_term
            time = time._replace(within_cells=within)
        decay = np.exp(rates[:, 0] * length)
        kept = abs(decay) > 0.5
        return cls(
            dataclasses.replace(form, numerator=None),  # type: ignore[arg-type]
            Timetable.of(time),
            np.column_stack([kept, parts(decay - kept)]),
            _ageing(np.array(length), waves),
            length,
        )

    def init(self, zeros: Array) -> State:
        moments = (zeros,) * (self.form.degree + 1)
        waves = [[sums.Sums(zeros, moments)] * (len(fading) - 1) for fading in self.fading]
        residuals = sums.Sums(zeros, moments if self.form.trimmed else ())
        return State(fit=moments, numerator=waves, denominator=residuals, partial_sum=None)

    def advance(
        self, state: State, times: list[Time], values: list[Array], fuse: Callable[[Tree], Tree]
    ) -> tuple[State, list[Array], list[Array]]:
        waves, state = state.numerator, state._replace(numerator=None)

        errors, denominators = [], []
        for now, value in zip(times, values, strict=True):
            state, error, _ = jax.jit(Growing.fitted)(self.form, state, now.fit, value)
            mean_square = state.denominator.squares * now.fit.per_term
            if now.within_cells is not None:
                mean_square = mean_square + now.within_cells
            errors.append(error)
            denominators.append(mean_square)
        state, errors, denominators = fuse((state, errors, denominators))

        numerators = []
        for now, error in zip(times, errors, strict=True):
            waves, numerator = _revise(waves, now, error)
            numerators.append(numerator)
        waves = [_fade(*each, self.ageing) for each in zip(waves, self.fading, strict=True)]
        waves, numerators = fuse((waves, numerators))
        return state._replace(numerator=waves), numerators, denominators
