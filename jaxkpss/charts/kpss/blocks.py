"""U_t over whole series, as a few matrix products for each block of times.

Within a block, the fit of the time before it is held fixed. Its residuals r and their partial sums
Z are then linear in the block's increments. With P_q the polynomials that are orthonormal over the
times up to t, the fit at time t lies Σ_q a_q(t) P_q from it, where a_q(t) = Σ_j P_q(j) r_j. So

    Σ e_j(t)² = Σ r_j² − Σ_q a_q(t)²,        S_i(t) = Z_i − Σ_q a_q(t) (P_q(1) + … + P_q(i)),

and `block_sums.py` takes the second into the kernel's sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import TEMPORARIES, Blocks, Reading, Reducer, WholeSeries
from jaxkpss.charts.kpss.block_plan import Plan, Tables
from jaxkpss.charts.kpss.block_sums import BandSums, Terms, WaveSums
from jaxkpss.charts.polynomial import fit, ratio
from jaxkpss.charts.polynomial.bands import Rows, running_sums
from jaxkpss.charts.slots import Slot, rescale
from jaxkpss.core.arrays import linear_combination, static, take_rows
from jaxkpss.core.loops import scan
from jaxkpss.core.types import Array, DType, Tree

Row = Float[Array, "1 paths"]


class State(NamedTuple):
    trend: list[Row]  # as in `polynomial/fit.py`
    numerator: Tree
    denominator: Tree
    partial_sum: Row | None  # of the residuals without updating


class HeldFit(NamedTuple):
    """A block's data, against the fit of the time before it."""

    residuals: Rows  # r
    partial_sums: Rows  # Z
    distances: list[Rows]  # a_q(t)
    last_distances: list[Row]  # the same at the last filled row


def _last(rows: Array, now: Tables) -> Array:
    """The last filled row, of an array that has the rows on its last axis but one."""
    return jax.lax.dynamic_slice_in_dim(rows, now.filled - 1, 1, axis=rows.ndim - 2)


def _cumulative_sum(rows: Rows) -> Rows:
    return running_sums(rows, 1)[0]


def _lower_times(matrix: Array, vector: list[Rows]) -> list[Rows]:
    """L v, for a lower triangular L."""
    return [linear_combination(matrix[q], vector[: q + 1]) for q in range(len(vector))]


def _lower_transposed_times(matrix: Array, vector: list[Rows]) -> list[Rows]:
    """L' v."""
    return [linear_combination(matrix[r:, r], vector[r:]) for r in range(len(vector))]


def _next_trend(trend: list[Row], held: HeldFit, now: Tables) -> list[Row]:
    """The fit at the block's last time: the old one, extended, plus its distance from that."""
    higher = (linear_combination(now.extension[k, k:], trend[k:]) for k in range(1, len(trend)))
    extended = [-_last(held.residuals, now), *higher]
    change = _lower_transposed_times(_last(now.bases, now), held.last_distances)
    return [a + b for a, b in zip(extended, change, strict=True)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KpssBlocks(Blocks):
    numerator: WaveSums | BandSums
    trimmed: WaveSums | None  # the denominator, if it leaves out early residuals that are revised
    trend_increments: Float[Array, "order rows 1"]  # those ahead, for each coefficient of a fit
    plan: Plan
    updated: bool = static()

    @classmethod
    def build(cls, numerator: WaveSums | BandSums, plan: Plan, updated: bool) -> "KpssBlocks":
        _, order, rows, _ = plan.tables.basis_sums.shape
        trimmed = None
        if updated and plan.tables.basis_values is not None:
            trimmed = WaveSums.of(np.zeros((2, 1)), np.array([[1.0], [0.0]]), rows)  # a flat kernel
        ahead = fit.binomials(-1.0 - np.arange(rows), order)
        return cls(numerator, trimmed, np.diff(ahead, prepend=0)[..., None], plan, updated)

    @property
    def rows(self) -> int:
        return self.trend_increments.shape[1]

    @property
    def working_set(self) -> int:
        return self.rows + self.numerator.past + TEMPORARIES

    def _init(self, paths: int, dtype: DType) -> tuple[State, Tree]:
        """The first state, and its slots."""
        order = len(self.trend_increments)
        functions = order if self.updated else 0
        zeros = jnp.zeros((1, paths), dtype)
        state = State(
            [zeros] * order,
            self.numerator.init(functions, paths, dtype),
            zeros if self.trimmed is None else self.trimmed.init(functions, paths, dtype),
            None if self.updated else zeros,
        )
        slots = [
            list(fit.slots("fit", order - 1)),
            self.numerator.slots(functions),
            Slot("squares", 2) if self.trimmed is None else self.trimmed.slots(functions),
            None if self.updated else Slot("partial_sum", 1),
        ]
        return state, State._make(slots)

    def _against_held_fit(self, trend: list[Row], increments: Rows, now: Tables) -> HeldFit:
        is_filled = jnp.arange(self.rows, dtype=now.filled.dtype)[:, None] < now.filled
        surprises = increments - linear_combination(self.trend_increments, trend)
        # The moments are Σ C(ℓ, k) r_{t−ℓ}, for k ≤ p. The first is Z.
        residuals, *moments = running_sums(jnp.where(is_filled, surprises, 0), len(trend) + 1)
        distances = _lower_times(now.bases, moments)
        last = _lower_times(_last(now.bases, now), [_last(each, now) for each in moments])
        return HeldFit(residuals, moments[0], distances, last)

    def _with_updating(self, state: State, held: HeldFit, now: Tables) -> tuple[State, Rows, Rows]:
        terms = Terms(
            z=held.partial_sums * now.is_summed,
            x=now.basis_sums,
            delta=_lower_transposed_times(now.to_block_basis, held.distances),
            last_delta=_lower_transposed_times(_last(now.to_block_basis, now), held.last_distances),
            filled=now.filled,
            next_basis=now.next_basis,
        )
        numerator, numerators = self.numerator.take(state.numerator, terms)

        if self.trimmed is not None and now.basis_values is not None:
            terms = terms._replace(z=held.residuals * now.is_summed, x=now.basis_values)
            denominator, denominators = self.trimmed.take(state.denominator, terms)
        else:
            squares = _cumulative_sum(held.residuals * held.residuals)
            explained = linear_combination(held.distances, held.distances)
            denominators = state.denominator + (squares - explained)
            explained = linear_combination(held.last_distances, held.last_distances)
            added = (_last(squares, now) - explained) * _last(now.is_summed, now)
            denominator = state.denominator + added
        return State(state.trend, numerator, denominator, None), numerators, denominators

    def _without_updating(
        self, state: State, held: HeldFit, now: Tables
    ) -> tuple[State, Rows, Rows]:
        """Each residual is e_t(t), and stays."""
        fitted = _lower_transposed_times(now.bases, held.distances)[0]
        residuals = jnp.where(now.to_block_basis[0, 0] != 0, held.residuals - fitted, 0)
        partial_sums = jnp.asarray(state.partial_sum) + _cumulative_sum(residuals)
        z = partial_sums * now.is_summed
        terms = Terms(z, now.basis_sums[:0], (), (), now.filled, now.next_basis)
        numerator, numerators = self.numerator.take(state.numerator, terms)
        denominators = state.denominator + _cumulative_sum(residuals * residuals * now.is_summed)
        state = State(state.trend, numerator, _last(denominators, now), _last(partial_sums, now))
        return state, numerators, denominators

    def _block(self, state: State, now: Tables, data: WholeSeries) -> tuple[State, Rows]:
        """The state at the block's end, and U_t at each of its rows."""
        held = self._against_held_fit(state.trend, data.value, now)
        state = state._replace(trend=_next_trend(state.trend, held, now))
        sums = self._with_updating if self.updated else self._without_updating
        state, numerators, denominators = sums(state, held, now)
        mean_squares = denominators * now.per_term
        if now.within_cells is not None:
            mean_squares = mean_squares + now.within_cells
        return state, ratio.variance_ratio(numerators * now.per_square, mean_squares, data.floor)

    def _scan(
        self, series: WholeSeries, emit: Callable[..., Tree], summary: Tree
    ) -> tuple[Tree, Tree]:
        """After each block, `emit(summary, steps, ratios)` gives the summary and an output."""
        start, slots = self._init(series.value.shape[1], series.value.dtype)

        def block(carry: Tree, inputs: tuple[Tables, WholeSeries, Array]) -> Tree:
            state, unit_before, summary = carry
            now, data, steps = inputs
            data, unit = ratio.in_one_unit(data)
            if unit is not None:
                state = rescale(state, slots, unit / unit_before)
            state, ratios = self._block(state, now, data)
            summary, output = emit(summary, steps, ratios[:, None])
            return (state, unit, summary), output

        tables, steps, _ = self.plan
        first_unit = None if series.unit is None else series.unit[0]
        inputs = (tables, take_rows(series, steps), steps)
        (*_, summary), outputs = scan(block, (start, first_unit, summary), inputs, self)
        return summary, outputs

    def readings(self, series: WholeSeries) -> Reading:
        _, by_block = self._scan(series, lambda _, steps, ratios: (None, ratios), None)
        by_row = by_block.reshape(-1, *by_block.shape[2:])
        return ratio.as_reading(take_rows(by_row, self.plan.row_of_step))

    def fold(self, series: WholeSeries, reducer: Reducer, summary: Tree) -> Tree:
        def emit(summary: Tree, steps: Array, ratios: Array) -> tuple[Tree, None]:
            return reducer(summary, steps + 1, ratio.as_reading(ratios)), None

        return self._scan(series, emit, summary)[0]
