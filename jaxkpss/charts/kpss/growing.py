"""The step of the paper's chart, whose fit takes in every observation so far."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.base import Observation, Reading, Recursion, Slot
from jaxkpss.charts.kpss import numerators
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.charts.polynomial.ratio import ratio
from jaxkpss.core.arrays import Array, Tree, namespace, static


class State(NamedTuple):
    fit: tuple[Array, ...]
    numerator: Tree
    denominator: sums.Sums  # the squared residuals from `sum_from` on
    partial_sum: Array  # of fixed residuals; None with updating


class Coefficients(NamedTuple):
    present: Array
    shrink: Array
    numerator: Tree
    denominator: sums.Move | None
    counted: Array  # 1 from `sum_from` on, else 0
    per_term: Array  # 1 / the number of terms in the sums; 0 while U_t is undefined
    per_square: Array  # per_term / t²


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Growing(Recursion):
    """U_t of a `Chart`, one observation at a time."""

    numerator: numerators.Exponentials | numerators.Window
    sum_from: Array
    unit: Array
    degree: int = static()
    updated: bool = static()
    trimmed: bool = static()  # residuals before `sum_from` are left out while the rest are revised

    def totals(self) -> Array:
        return self.numerator.totals()

    def coefficients(self, totals: Array, t: Array) -> tuple[Array, Coefficients]:
        xp = namespace(self, t)
        time = t.astype(self.unit.dtype)
        gain = fit.gains(time, self.degree)
        oldest = xp.maximum(t - 1 - self.sum_from, -1)
        totals, numerator = self.numerator.coefficients(totals, t, oldest, fit.running_sum(gain))
        denominator = None
        if self.trimmed:
            gram = fit.gram((oldest + 1).astype(time.dtype), self.degree + 1, self.unit)
            denominator = sums.move(
                fit.scaled(gain.past * (gain.shrink != 0)[None], self.unit), gram
            )
        counted = (t >= self.sum_from).astype(time.dtype)
        per_term = counted * (t >= self.degree + 2) / (oldest + 2).astype(time.dtype)
        terms = (counted, per_term, per_term / time**2)
        return totals, Coefficients(gain.present, gain.shrink, numerator, denominator, *terms)

    def init(self, paths: int, dtype: Any) -> State:
        zeros = jnp.zeros(paths, dtype)
        return State(
            (zeros,) * (self.degree + 1),
            self.numerator.init(paths, dtype),
            sums.empty(self.degree + 1 if self.trimmed else 0, (paths,), dtype),
            None if self.updated else zeros,
        )

    def slots(self) -> State:
        return State(
            fit=fit.slots("fit", self.degree),
            numerator=self.numerator.slots(),
            denominator=sums.slots("denominator", self.degree + 1 if self.trimmed else 0),
            partial_sum=None if self.updated else Slot("partial_sum", 1),
        )

    def fitted(self, state: State, now: Coefficients, value: Array) -> tuple[State, Array, Array]:
        """The step but for the numerator, and the error and the new partial sum that it takes."""
        trend, error = fit.advance(state.fit, value, now.present, now.shrink)
        residual = -trend[0]
        if not self.updated:
            partial_sum = state.partial_sum + residual
            revision, newest = None, now.counted * partial_sum
            squares = sums.append(state.denominator, residual, now.counted)
        else:
            partial_sum, revision, newest = None, error, None
            if now.denominator is None:
                squares = sums.Sums(state.denominator.squares + error * residual, ())
            else:
                squares = sums.revise(state.denominator, error, now.denominator)
                squares = sums.append(sums.age(squares, 1 / self.unit), residual, now.counted)
        return State(trend, state.numerator, squares, partial_sum), revision, newest

    def step(
        self, state: State, now: Coefficients, observation: Observation
    ) -> tuple[State, Reading]:
        state, *news = self.fitted(state, now, observation.value)
        numerator, total = self.numerator.step(state.numerator, now.numerator, *news)
        mean_square = state.denominator.squares * now.per_term
        reading = ratio((total * now.per_square)[None], mean_square[None], observation.floor)
        return state._replace(numerator=numerator), reading
