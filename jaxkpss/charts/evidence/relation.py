"""The bank with regressors x: does y − β'x revert, for some long-run slopes β?

One regression of Δy on a drift and on Δx serves all the filters of a series. They get its
residuals, so that no unit, trend or multiple of x can matter, and hold their coefficients as
distances from its own. Their state is (z, μ, β, γ). With c and v the whitened regressors of the
trend and of Δx,

    w_t = −k z_{t−1} + γ'v_t + e_t,        z_t = z_{t−1} + w_t − μ'c_t − β'v_t.

The short-run slopes γ differ from β if the errors' steps are correlated with Δx, or y is slow.
"""

import functools
import itertools
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Observation, Slot
from jaxkpss.charts.evidence import kalman, outliers, regression, trend
from jaxkpss.charts.evidence.bank import (
    BURN,
    OUTLIER,
    TINY,
    Bank,
    BankState,
    Taken,
    over,
    walks,
    wide,
)
from jaxkpss.charts.evidence.kalman import Gaussian
from jaxkpss.charts.evidence.models import AR, MA
from jaxkpss.core.arrays import Array, Tree, bounded, static

SETTLE = 4  # residuals until which the filters are held at their prior
GAP = 0.5  # the prior variance of (β − γ)'Δx, over that of the residuals
LEVERAGE = 64.0  # the most that one row may count for, in usual rows
# The lags of Δx that each step model also predicts from. Without them only the reverting filters
# could use a regressor that leads, and most such walks would signal.
LEADS = np.array([*[0] * 11, 1, 0, 0, 2])[:, None, None]
_LONG_RUN = np.maximum(((1 + MA) / (1 - AR)) ** 2, 0.5)  # a drift's variance, over white steps'


class Relation(NamedTuple):
    trends: trend.Trend  # of the regressors: arrays (regressors, paths)
    watches: tuple[outliers.Outliers, ...]  # on the residuals, the series, and the regressors
    earlier: tuple[Array, ...]  # the regressors' steps, the latest first
    fit: regression.Regression  # on the trend's terms, Δx, and its lags
    age: Array  # the residuals since the fit was determined and first missed by more than rounding


class Estimates(NamedTuple):
    """What the regression holds, shaped to go with the filters' arrays."""

    coefficients: list[Array]  # of Δy, on the trend's terms and Δx
    drifts: list[list[Array]]  # of each Δx, on the trend's terms
    of_trend: Gaussian  # the errors of Δy's own trend
    of_slopes: Gaussian


class Before(NamedTuple):
    """The regression before this time's row."""

    estimates: Estimates
    leverage: Array  # of the row's trend terms


def _watched(watches: Tree, surprises: Tree, learning: Array, last: Array) -> tuple[Tree, Array]:
    """`outliers.watched` on each, and whether any of them makes the learning begin again."""
    pairs = zip(watches, surprises, strict=True)
    found = [outliers.watched(*pair, learning[None], last[None]) for pair in pairs]
    wilds = jnp.concatenate([wild for _, wild in found])
    return tuple(watch for watch, _ in found), functools.reduce(operator.or_, wilds)


def _centred(errors: Gaussian, factor: Array) -> Gaussian:
    covariance = jax.tree.map(lambda entry: factor * entry, errors.covariance)
    return Gaussian((0.0,) * len(covariance), covariance)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RelationBank(Bank):
    regressors: int = static()

    @property
    def _terms(self) -> int:
        """Of the trend in the regression. Unrelated walks may drift, whatever the degree."""
        return max(self.degree, 1)

    @property
    def _present(self) -> int:
        """The regression's columns without the lags."""
        return self._terms + self.regressors

    @property
    def _columns(self) -> int:
        return self._present + self.regressors * int(LEADS.max())

    @property
    def _inputs(self) -> tuple[int, ...]:
        return (1, *[0] * self._present, 1)

    @property
    def _size(self) -> int:
        return 1 + self.degree + 2 * self.regressors

    def init(self, paths: int, dtype: Any) -> BankState:
        trends = trend.init(self.degree, (self.regressors, paths), dtype)
        watches = tuple(outliers.init((n, paths), dtype) for n in (1, 1, self.regressors))
        fit = regression.init(self._columns, paths, dtype)
        relation = Relation(
            trends, watches, (trends.age,) * LEADS.max(), fit, jnp.zeros(paths, dtype)
        )
        return super().init(paths, dtype)._replace(relation=relation)

    def slots(self) -> BankState:
        def of(name: str, slots: Tree) -> Tree:
            return jax.tree.map(lambda s: Slot(f"{name}.{s.name}", s.power * (name != "x")), slots)

        relation = Relation(
            trends=of("x", trend.slots(self.degree)),
            watches=tuple(of(name, outliers.slots()) for name in ("residual", "y", "x")),
            earlier=tuple(Slot(f"x.earlier.{j}") for j in range(LEADS.max())),
            fit=regression.slots(self._columns),
            age=Slot("regression.age"),
        )
        return super().slots()._replace(relation=relation)

    def _taken(self, state: BankState, t: Array, observation: Observation) -> Taken:
        trends, watches, earlier, fit, age = state.relation
        x, n = observation.regressors, self._present
        own, increment, of_y = trend.step(state.trend, t, observation.value, observation.floor)
        trends, steps, of_x = trend.step(trends, t[None], x.value, x.floor)
        terms = jnp.stack([(own.age * self.hazard) ** k for k in range(self._terms)])
        values = jnp.where(own.age[None] > 0, jnp.concatenate([terms, steps, *earlier]), 0)
        floors = jnp.concatenate([0 * terms, *[x.floor] * (1 + len(earlier))])
        row = self._once(
            lambda: regression.held_against(fit, values, floors, increment, observation.floor)
        )
        error, leverage, floor = row.errors[n], row.leverages[n], row.floors[n]
        determined = list(itertools.accumulate((each > 0 for each in fit.squares), operator.and_))
        missed = determined[n - 1] & (error * error > floor * (1 + leverage))
        age = age + ((age > 0) | missed).astype(age.dtype)

        spread, learnt = jnp.sqrt(1 + leverage), age > BURN
        deviation = jnp.sqrt(state.filters.variance[0, -1] + TINY) * spread
        wild, cut = outliers.tamed(state.outliers, error, deviation, learnt & ~state.reverting)
        # A wild value spoils the first fit, and can hide among its residuals, so all are watched.
        surprises = (jnp.where(missed, error / spread, 0)[None], of_y[None], of_x)
        watches, again = _watched(watches, surprises, ~learnt & (own.age > 0), age == BURN)
        # The filters allow for any coefficients here, so a wild row need hardly move them.
        bound = OUTLIER * deviation
        excess = jnp.where(learnt, error - bounded(error, -bound, bound), 0)
        weight = 1 / bounded(learnt * row.leverages[-1] * own.age / (LEVERAGE * len(values)), 1)
        after = self._once(lambda: regression.updated(fit, row, weight, excess))

        relation = Relation(trends, watches, (steps, *earlier[:-1]), after, age)
        state = state._replace(trend=own, outliers=wild, relation=relation)
        before = Before(self._estimates(fit), wide(row.leverages[self._terms]))
        led = self._led(row, determined)
        return Taken(state, [error - cut, *values[:n], led], age, floor, again, before)

    def _led(self, row: regression.Row, determined: list[Array]) -> Array:
        """What the lags explain for each step model, shrunk while they are hardly known."""
        n = self._present
        led: Array = 0
        for lags in range(1, LEADS.max() + 1):
            last = n + lags * self.regressors
            part = (row.errors[n] - row.errors[last]) / (1 + row.leverages[last] - row.leverages[n])
            led = jnp.where(lags == LEADS, wide(jnp.where(determined[last - 1], part, 0)), led)
        return led

    def _estimates(self, fit: regression.Regression) -> Estimates:
        terms, n = self._terms, self._present
        spans = ((0, terms), (terms, n))
        found = self._once(
            lambda: Estimates(
                regression.coefficients(fit, n),
                [regression.coefficients(fit, terms, j) for j in range(terms, n)],
                *(Gaussian((), regression.covariance(fit, *span)) for span in spans),
            )
        )
        return jax.tree.map(wide, found)

    def _near(self, known: Estimates, rows: Array, short: Gaussian | None = None) -> Gaussian:
        """Near a level, with the regression's trend and slopes near its own; γ may be given."""
        slopes = _centred(known.of_slopes, wide(1 + GAP / self.regressors * rows))
        drift = [_centred(known.of_trend, _LONG_RUN.astype(rows.dtype))] * bool(self.degree)
        return kalman.beside(Gaussian((0.0,), ((self._fresh(),),)), *drift, slopes, short or slopes)

    def _entrant(self, taken: Taken) -> Gaussian:
        short = walks(taken.state.filters.belief).part(self._size - self.regressors)
        return self._near(taken.more.estimates, taken.state.trend.age, short)

    def _detrended(self, taken: Taken, white: list[Array]) -> list[Array]:
        """v less its own trend, which would otherwise tie the coefficients beyond float32."""
        terms, steps = white[1 : 1 + self._terms], white[1 + self._terms : -1]
        pairs = zip(steps, taken.more.estimates.drifts, strict=True)
        return [each - kalman.dot(drift, terms) for each, drift in pairs]

    def _forecast(
        self, taken: Taken, belief: Gaussian, pull: Array, white: list[Array]
    ) -> kalman.Forecast:
        row = [*[None] * (self.degree + self.regressors), *self._detrended(taken, white)]
        return kalman.forecast(belief, pull, white[0] - white[-1], row, taken.more.leverage)

    def _moves(self, taken: Taken, white: list[Array]) -> tuple[Array, list[Array]]:
        w, unseen = white[0], [None] * self.regressors
        if not self.degree:  # the drift is no part of the relation, so it is put back
            return w + taken.more.estimates.coefficients[0] * white[1], [*white[2:-1], *unseen]
        return w, [*white[1 : 1 + self.degree], *self._detrended(taken, white), *unseen]

    def _recentred(self, state: BankState, old: Estimates, new: Estimates) -> BankState:
        """With the beliefs and the carried inputs measured from the regression as it now is."""
        belief = state.filters.belief
        changes, drifts = jax.tree.map(jnp.subtract, new[:2], old[:2])
        slopes, shifts = changes[self._terms :], [0.0]
        for m in range(self.degree):
            factors = [*[None] * (1 + self.degree), *(d[m] for d in drifts), *[None] * len(slopes)]
            belief = kalman.sheared(belief, 1 + m, factors)
            shifts.append(changes[m] + kalman.dot([each[m] for each in new.drifts], slopes))
        mean = tuple(map(jnp.subtract, belief.mean, [*shifts, *slopes, *slopes]))
        own, *rest = state.carried
        return state._replace(
            filters=state.filters._replace(belief=belief._replace(mean=mean)),
            carried=(own - kalman.dot(changes, rest[:-1]), *rest),
        )

    def _flattened(self, state: BankState) -> BankState:
        """Moves the curved trends of Δy and Δx from the regression to their polynomials.

        No prediction changes. But what is left of them would grow, and use up float32's digits.
        """
        trends, _, earlier, fit, _ = state.relation
        age, hazard, x = state.trend.age, self.hazard, slice(2, self._present)
        (means, rises), zeros = (ties[x] for ties in fit.ties[:2]), jnp.zeros_like(fit.ties[0][:2])
        levels, slopes = means - fit.ties[0][1][None] * rises, rises * hazard[None]
        lags = range(len(earlier) + 1)
        ties = (
            fit.ties[0] - jnp.concatenate([zeros, *(means - lag * slopes for lag in lags)]),
            fit.ties[1] - jnp.concatenate([zeros, *[rises] * len(lags)]),
        )
        level, slope = regression.coefficients(fit, 2)
        relation = state.relation._replace(
            trends=trend.raised(trends, levels, slopes, age[None]),
            earlier=tuple(v - (levels + slopes * (age[None] - k)) for k, v in enumerate(earlier)),
            fit=fit._replace(ties=(*ties, *fit.ties[2:]), slopes=(*zeros, *fit.slopes[2:])),
        )
        own, *terms = state.carried[:3]
        steps = (
            v - kalman.dot([wide(levels[j]), wide(rises[j])], terms)
            for j, v in enumerate(state.carried[3:-1])
        )
        return state._replace(
            trend=trend.raised(state.trend, level, slope * hazard, age),
            carried=(own, *terms, *steps, state.carried[-1]),
            relation=relation,
        )

    def _closed(self, state: BankState, taken: Taken) -> BankState:
        new = self._estimates(state.relation.fit)
        state = self._recentred(state, taken.more.estimates, new)
        state = self._flattened(state) if self.degree > 1 else state
        trends, watches, earlier, fit, age = state.relation
        settling = functools.partial(jnp.where, wide(age <= SETTLE))
        belief = jax.tree.map(settling, self._near(new, state.trend.age), state.filters.belief)
        # Rows count by their precision, as they do in the filters.
        was, now = (each.filters.variance[0, -1] + TINY for each in (taken.state, state))
        rise = jnp.where(age > BURN, over(now, was), 1)
        fit = fit._replace(squares=tuple(rise * square for square in fit.squares))
        fit, age = jax.tree.map(
            lambda kept: jnp.where(jnp.broadcast_to(taken.again, kept.shape), 0, kept), (fit, age)
        )
        return state._replace(
            trend=trend.restarted(state.trend, taken.again),
            carried=tuple(jnp.where(wide(age == 0), 0, each) for each in state.carried),
            filters=state.filters._replace(belief=belief),
            relation=Relation(
                trend.restarted(trends, taken.again[None]), watches, earlier, fit, age
            ),
        )
