"""U_t in O(1) a step. With d_t the error of predicting Y_t from the fit before,

    fit_t  = fit_{t−1} + d_t g_t                 (`polynomial/fit.py`)
    RSS_t  = RSS_{t−1} + d_t e_t(t)
    S_i(t) = S_i(t − 1) − d_t G_t(i)             (`numerators.py`)

where g_t is the last column of the hat matrix, and G_t its running sum. No data enter them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxkpss.charts.arithmetic import Observation, Reading, Recursion
from jaxkpss.charts.kpss.numerators import RingNumerator, WaveNumerator
from jaxkpss.charts.polynomial import fit, ratio, sums
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import array_namespace, static
from jaxkpss.core.types import Array, DType, Floats, PerPath, Times, Tree


class State(NamedTuple):
    trend: fit.Fit
    numerator: Tree
    denominator: sums.Sums  # of the residuals from g on
    partial_sum: PerPath | None  # of the residuals without updating


class Coefficients(NamedTuple):
    """What depends on time alone. The last axis is that of the times."""

    gain: fit.Polynomial
    residual_share: Floats
    numerator: Tree
    denominator: sums.Revision | None  # only if it is `trimmed`
    is_summed: Floats  # 1 from g on, else 0
    per_term: Floats  # 1 / the number of terms in the sums; 0 while U_t is undefined
    per_square: Floats  # per_term / t²


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Residuals:
    """The fit and the denominator of U_t, which do not depend on the kernel."""

    sum_from: Int[Array, ""]  # g
    unit: Float[Array, ""]  # of the lag, in the denominator's moments
    degree: int = static()
    updated: bool = static()
    trimmed: bool = static()  # whether residuals before g are left out while the rest are revised

    @property
    def moments(self) -> int:
        """How many the denominator needs."""
        return self.degree + 1 if self.trimmed else 0

    def coefficients(self, t: Times, gain: fit.Gains, oldest_lag: Times) -> Coefficients:
        time = t.astype(self.unit.dtype)
        revision = None
        if self.trimmed:
            gram = fit.gram((oldest_lag + 1).astype(time.dtype), self.moments, self.unit)
            change = gain.past * (gain.residual_share != 0)[None]
            revision = sums.revision(fit.in_scaled_basis(change, self.unit), gram)
        is_summed = (t >= self.sum_from).astype(time.dtype)
        per_term = is_summed * (t >= self.degree + 2) / (oldest_lag + 2).astype(time.dtype)
        return Coefficients(
            gain=gain.present,
            residual_share=gain.residual_share,
            numerator=None,
            denominator=revision,
            is_summed=is_summed,
            per_term=per_term,
            per_square=per_term / time**2,
        )

    def _denominator(
        self, old: sums.Sums, now: Coefficients, error: PerPath, residual: PerPath
    ) -> sums.Sums:
        if not self.updated:
            return sums.append(old, residual, now.is_summed)
        if now.denominator is None:
            return sums.Sums(old.squares + error * residual, ())
        revised = sums.age(sums.revise(old, error, now.denominator), 1 / self.unit)
        return sums.append(revised, residual, now.is_summed)

    def step(self, state: State, now: Coefficients, increment: PerPath) -> tuple[State, PerPath]:
        """The state with all but its numerator brought up to date, and the prediction error d_t."""
        trend, error = fit.update(state.trend, increment, now.gain, now.residual_share)
        residual = fit.newest_residual(trend)
        denominator = self._denominator(state.denominator, now, error, residual)
        partial_sum = None if state.partial_sum is None else state.partial_sum + residual
        return State(trend, state.numerator, denominator, partial_sum), error


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KpssRecursion(Recursion):
    residuals: Residuals
    numerator: WaveNumerator | RingNumerator

    def totals(self) -> Array | None:
        return self.numerator.totals()

    def coefficients(self, totals: Array | None, t: Times) -> tuple[Array | None, Coefficients]:
        residuals = self.residuals
        gain = fit.gains(t.astype(residuals.unit.dtype), residuals.degree)
        # That of time g, counted from t − 1; or −1 before it.
        oldest_lag = array_namespace(self, t).maximum(t - 1 - residuals.sum_from, -1)
        totals, own = self.numerator.coefficients(totals, t, oldest_lag, fit.cumulative_gain(gain))
        return totals, residuals.coefficients(t, gain, oldest_lag)._replace(numerator=own)

    def init(self, paths: int, dtype: DType) -> State:
        zeros = jnp.zeros(paths, dtype)
        return State(
            trend=(zeros,) * (self.residuals.degree + 1),
            numerator=self.numerator.init(paths, dtype),
            denominator=sums.empty(self.residuals.moments, (paths,), dtype),
            partial_sum=None if self.residuals.updated else zeros,
        )

    def slots(self) -> Tree:
        trend = fit.slots("fit", self.residuals.degree)
        denominator = sums.slots("denominator", self.residuals.moments)
        partial_sum = None if self.residuals.updated else Slot("partial_sum", 1)
        return State._make([trend, self.numerator.slots(), denominator, partial_sum])

    def step(
        self, state: State, now: Coefficients, observation: Observation
    ) -> tuple[State, Reading]:
        state, error = self.residuals.step(state, now, observation.value)
        if state.partial_sum is None:  # the past is revised, and the newest sum S_t(t) is 0
            numerator: Tree = self.numerator.revise(state.numerator, now.numerator, error)
        else:
            newest = now.is_summed * state.partial_sum
            numerator = self.numerator.append(state.numerator, now.numerator, newest)

        weighted_squares = self.numerator.total(numerator, now.numerator)
        mean_square = state.denominator.squares * now.per_term
        u = ratio.variance_ratio(weighted_squares * now.per_square, mean_square, observation.floor)
        return state._replace(numerator=numerator), ratio.as_reading(u[None])
