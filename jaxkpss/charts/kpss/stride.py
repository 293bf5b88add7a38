"""The recursion of `recursion.py`, unrolled over a stride of times so that it stays in registers.

It is for simulations, with a kernel that is a sum of damped waves λ^ℓ. The waves' sums decay and
their lags grow only at a stride's end. Until then they stay as they were at its start, and the
timetable brings each revision back to that moment.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Stride
from jaxkpss.charts.kpss.numerators import WaveNumerator
from jaxkpss.charts.kpss.recursion import Coefficients, KpssRecursion, Residuals, State
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.core.arrays import linear_combination, static
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, Floats, PerPath, Tree

LONGEST = 2**15  # steps; the timetable has up to 100 numbers for each
MOST_WAVES = 6  # a notched kernel has more, and its blocks are faster
HIGHEST_DEGREE = 3  # beyond it, the sums no longer fit in registers

Wave = list[sums.Sums]  # the real part, and the imaginary one if λ has one


class Time(NamedTuple):
    """One time's numbers. Lists are by wave, and then by its parts."""

    residuals: Coefficients
    cross: Tree  # these three are a `sums.Revision`
    moments: Tree
    squares: Tree
    weights: Tree  # of each part's sum of squares, in the numerator
    within_cells: Floats | None  # on a limit process' grid, what the denominator's terms miss


def _ageing_matrix(steps: np.ndarray, waves: WaveNumerator) -> Float[np.ndarray, "r q ..."]:
    """What moment q adds to moment r when every lag grows by so many steps: B_{r−q}(steps)."""
    k = np.arange(waves.moments)
    terms = fit.binomials(1.0 * steps, waves.moments, waves.unit)[abs(k[:, None] - k)]
    return np.asarray((terms.T * (k[:, None] <= k)).T)


@jax.jit  # as is all that is unrolled, so that it is traced once
def _revise(waves: list[Wave], now: Time, error: PerPath) -> tuple[list[Wave], PerPath]:
    """S_i(t) = S_i(t − 1) − d_t G_t(i) in every wave's sums, and the numerator of U_t."""
    waves = [
        [
            sums.revise(part, error, sums.Revision(now.cross, *own))
            for part, *own in zip(wave, moments, squares, strict=True)
        ]
        for wave, moments, squares in zip(waves, now.moments, now.squares, strict=True)
    ]
    squares = [part.squares for wave in waves for part in wave]
    return waves, linear_combination(jax.tree.leaves(now.weights), squares)


@jax.jit
def _to_end_of_stride(wave: Wave, decay: Tree, ageing: Tree) -> Wave:
    """A wave's sums once every lag has grown by the stride's length."""

    def aged(old: tuple[PerPath, ...]) -> tuple[PerPath, ...]:
        higher = (old[r] + linear_combination(ageing[r], old[:r]) for r in range(1, len(old)))
        return (old[0], *higher)

    wave = [part._replace(moments=aged(part.moments)) for part in wave]
    if len(wave) == 1:
        whole, rest = decay
        return jax.tree.map(lambda real: whole * real + rest * real, wave)
    whole, a, b = decay
    return [
        jax.tree.map(lambda real, imag: whole * real + (a * real - b * imag), *wave),
        jax.tree.map(lambda real, imag: whole * imag + (a * imag + b * real), *wave),
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KpssStride(Stride):
    residuals: Residuals
    times: Timetable  # of `Time`s
    decay: Float[Array, "waves terms"]  # λ^length, as 0 or 1 and the rest, for float32's sake
    ageing: Float[Array, "r q"]
    length: int = static()

    @classmethod
    def of(
        cls, recursion: KpssRecursion, steps: int, length: int, within_cells: Floats | None
    ) -> "KpssStride | None":
        """None where the blocks do better."""
        waves, residuals = recursion.numerator, recursion.residuals
        if not (isinstance(waves, WaveNumerator) and residuals.updated):
            return None
        log_decay = np.asarray(waves.log_decay[0] + 1j * waves.log_decay[1])[:, None]
        if residuals.degree > HIGHEST_DEGREE or steps > LONGEST or len(log_decay) > MOST_WAVES:
            return None

        def parts(values: np.ndarray) -> np.ndarray:
            both = [values.real, values.imag] if log_decay.imag.any() else [values.real]
            return np.stack(both, axis=1)

        t = np.arange(1, steps + 1)
        k = (t - 1) % length  # the times since the stride's start
        _, now = recursion.coefficients(recursion.totals(), t)
        real, imag = now.numerator
        to_start = np.exp(-log_decay * k)
        moments = real.moments + 1j * imag.moments
        moments = np.einsum("rqt,qwt->wrt", _ageing_matrix(-k, waves), moments)
        time = Time(
            residuals=now._replace(numerator=None),
            cross=np.einsum("rqt,rt->qt", _ageing_matrix(k, waves), real.cross[:, 0]),
            moments=parts(moments * to_start[:, None]),
            squares=parts((real.squares + 1j * imag.squares) * to_start),
            weights=parts(np.exp(log_decay * (k + 1)).conj() * now.per_square),
            within_cells=None if within_cells is None else within_cells * now.per_term,
        )
        decay = np.exp(log_decay[:, 0] * length)
        whole = abs(decay) > 0.5
        return cls(
            residuals,
            Timetable.of(time),
            decay=np.column_stack([whole, parts(decay - whole)]),
            ageing=_ageing_matrix(np.array(length), waves),
            length=length,
        )

    def init(self, zeros: PerPath) -> State:
        coefficients = (zeros,) * (self.residuals.degree + 1)
        waves = [[sums.Sums(zeros, coefficients)] * (len(each) - 1) for each in self.decay]
        denominator = sums.Sums(zeros, (zeros,) * self.residuals.moments)
        return State(coefficients, waves, denominator, partial_sum=None)

    def advance(
        self, state: State, times: list[Time], values: list[PerPath], fuse: Callable[[Tree], Tree]
    ) -> tuple[State, list[PerPath], list[PerPath]]:
        waves = state.numerator
        state = state._replace(numerator=None)

        errors, denominators = [], []
        for now, value in zip(times, values, strict=True):
            state, error = jax.jit(Residuals.step)(self.residuals, state, now.residuals, value)
            mean_square = state.denominator.squares * now.residuals.per_term
            if now.within_cells is not None:
                mean_square = mean_square + now.within_cells
            errors.append(error)
            denominators.append(mean_square)
        state, errors, denominators = fuse((state, errors, denominators))

        numerators = []
        for now, error in zip(times, errors, strict=True):
            waves, numerator = _revise(waves, now, error)
            numerators.append(numerator)
        pairs = zip(waves, self.decay, strict=True)
        waves = [_to_end_of_stride(wave, decay, self.ageing) for wave, decay in pairs]
        waves, numerators = fuse((waves, numerators))
        return state._replace(numerator=waves), numerators, denominators
