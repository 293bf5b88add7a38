"""The paper's chart over whole series, as a few matrix products for each block of times.

Within a block the fit of the time before it is held fixed. Its residuals, their partial sums and
their moments are then linear in the block's increments. The moments say how far each later fit
lies from it, and `weighing.py` takes that into the sums.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Blocks, Reading, Slot, Take, Whole, rescaled
from jaxkpss.charts.kpss.plan import Turn, plan
from jaxkpss.charts.kpss.weighing import Moved, Reach, Waves
from jaxkpss.charts.polynomial import fit, ratio
from jaxkpss.charts.polynomial.bands import running
from jaxkpss.core.arrays import Array, Tree, combined, static
from jaxkpss.core.loops import scan


class State(NamedTuple):
    fit: list[Array]  # as in `polynomial/fit.py`, each (1, paths)
    numerator: Tree
    denominator: Tree
    partial_sum: Array  # of fixed residuals; None with updating


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GrowingBlocks(Blocks):
    numerator: Waves | Reach
    trimmed: Waves | None  # the denominator, if it leaves out early residuals that are revised
    ahead: Array  # (p + 1, rows, 1): what each coefficient of a fit adds to the next increments
    turns: Turn
    rows: Array
    places: Array
    updated: bool = static()

    @classmethod
    def build(
        cls,
        numerator: Waves | Reach,
        size: int,
        *,
        degree: int,
        updated: bool,
        sum_from: int,
        walking: int | None,
        dtype: Any,
        steps: int,
        unread: int,
    ) -> "GrowingBlocks":
        lag = np.arange(1.0 * size)
        flat = Waves.of(np.zeros((2, 1)), np.array([[1.0], [0.0]]), size)
        return cls(
            numerator,
            flat if updated and sum_from > 1 else None,
            np.diff(fit.binomials(-1 - lag, degree + 1), prepend=0)[..., None],
            *plan(steps, degree, size, dtype, sum_from, updated, walking, unread),
            updated,
        )

    @property
    def span(self) -> int:
        return self.ahead.shape[1]

    @property
    def height(self) -> int:
        return self.span + self.numerator.past

    def _take(self, state: State, now: Turn, increments: Array) -> tuple[State, Array, Array]:
        """One block. Returns the state, the numerators and the sums of squares."""

        def last(rows: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(rows, now.count - 1, 1, axis=rows.ndim - 2)

        def whitened(table: Array, moments: list[Array]) -> list[Array]:
            return [combined(table[q], moments[: q + 1]) for q in range(len(moments))]

        def moved(table: Array, white: list[Array]) -> list[Array]:
            return [combined(table[r:, r], white[r:]) for r in range(len(white))]

        filled = jnp.arange(self.span, dtype=now.count.dtype)[:, None] < now.count
        surprises = jnp.where(filled, increments - combined(self.ahead, state.fit), 0)
        # The moments are Σ C(ℓ, k) · residual, for k ≤ p.
        residuals, *moments = running(surprises, len(self.ahead) + 1)
        white = whitened(now.whitening, moments)
        final = whitened(last(now.whitening), list(map(last, moments)))
        trend = [-last(residuals)]
        trend += [combined(now.extension[k, k:], state.fit[k:]) for k in range(1, len(white))]
        trend = [a + b for a, b in zip(trend, moved(last(now.whitening), final), strict=True)]

        if not self.updated:
            own = jnp.where(now.moving[0, 0] != 0, residuals - moved(now.whitening, white)[0], 0)
            sums = state.partial_sum + running(own, 1)[0]
            block = Moved(sums * now.counted, now.shapes[:0], (), (), now.count, now.rebasing)
            numerator, tops = self.numerator.take(state.numerator, block)
            bottoms = state.denominator + running(own * own * now.counted, 1)[0]
            return State(trend, numerator, last(bottoms), last(sums)), tops, bottoms

        moves = moved(now.moving, white), moved(last(now.moving), final)
        block = Moved(moments[0] * now.counted, now.shapes, *moves, now.count, now.rebasing)
        numerator, tops = self.numerator.take(state.numerator, block)
        if self.trimmed is not None:
            block = block._replace(terms=residuals * now.counted, shapes=now.levels)
            denominator, bottoms = self.trimmed.take(state.denominator, block)
        else:
            squares = running(residuals * residuals, 1)[0]
            bottoms = state.denominator + (squares - combined(white, white))
            added = (last(squares) - combined(final, final)) * last(now.counted)
            denominator = state.denominator + added
        return State(trend, numerator, denominator, None), tops, bottoms

    def _scan(self, whole: Whole, emit: Callable[..., Tree], kept: Tree) -> tuple[Tree, Tree]:
        """With `emit(kept, rows, scores)` after each block, as the body of a scan."""
        (paths, dtype), order = (whole.value.shape[1], whole.value.dtype), len(self.ahead)
        zeros, shapes = jnp.zeros((1, paths), dtype), order * self.updated
        start = State(
            [zeros] * order,
            self.numerator.init(shapes, paths, dtype),
            zeros if self.trimmed is None else self.trimmed.init(shapes, paths, dtype),
            None if self.updated else zeros,
        )
        slots = State(
            list(fit.slots("fit", order - 1)),
            self.numerator.slots(shapes),
            Slot("squares", 2) if self.trimmed is None else self.trimmed.slots(shapes),
            None if self.updated else Slot("partial_sum", 1),
        )

        def block(carry: Tree, inputs: tuple[Turn, Whole, Array]) -> Tree:
            (state, before, kept), now = carry, inputs[0]
            increments, floor, unit = ratio.in_one_unit(inputs[1])
            if unit is not None:
                state = rescaled(state, slots, unit / before)
            state, tops, bottoms = self._take(state, now, increments)
            bottoms = bottoms * now.per_term
            if now.within_cells is not None:
                bottoms = bottoms + now.within_cells
            scores = ratio.marked(tops * now.per_square, bottoms, floor)
            kept, output = emit(kept, inputs[2], scores[:, None])
            return (state, unit, kept), output

        unit = None if whole.unit is None else whole.unit[0]
        inputs = self.turns, ratio.taken(whole, self.rows), self.rows
        (*_, kept), outputs = scan(block, (start, unit, kept), inputs, self)
        return kept, outputs

    def readings(self, whole: Whole) -> Reading:
        scores = self._scan(whole, lambda _, rows, scores: (None, scores), None)[1]
        return ratio.reading(ratio.taken(scores.reshape(-1, *scores.shape[2:]), self.places))

    def fold(self, whole: Whole, take: Take, carry: Tree) -> Tree:
        def emit(carry: Tree, steps: Array, scores: Array) -> tuple[Tree, None]:
            return take(carry, steps + 1, ratio.reading(scores)), None

        return self._scan(whole, emit, carry)[0]
