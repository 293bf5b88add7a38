"""The filters' inputs with regressors x: does y − β'x revert, for some long-run slopes β?

One regression of Δy on a trend and on Δx serves all the filters of a series. They get its
residuals, so that no unit, trend or multiple of x can matter, and they hold their coefficients as
distances from its own. Their state is (z, μ, β, γ). With w the whitened residual, and c and v the
whitened terms of the trend and Δx less its own trend,

    w_t = −k z_{t−1} + γ'v_t + e_t,        z_t = z_{t−1} + w_t − μ'c_t − β'v_t.

The short-run slopes γ differ from β if the errors' steps are correlated with Δx, or y is slow.
`reference_inputs.Relation` is the same model, with the coefficients themselves as its state.
"""

import functools
import itertools
import operator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Observation
from jaxkpss.charts.evidence import increments, kalman, models, outliers, regression
from jaxkpss.charts.evidence.filters import for_all_filters, level_prior
from jaxkpss.charts.evidence.inputs import Inputs, Learnt, PlainWalk, Row
from jaxkpss.charts.evidence.kalman import Equations, Gaussian
from jaxkpss.charts.evidence.models import BURN_IN, MOST_LEADS, TINY, Design, PerFilter
from jaxkpss.charts.evidence.regression import Regression, Residuals
from jaxkpss.charts.slots import Slot
from jaxkpss.core import xla
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import Array, DType, Floats, PathFlags, PerPath, Times, Tree

PerRegressor = Float[Array, "regressors paths"]


class State(NamedTuple):
    increments: increments.Increments
    outliers: outliers.Outliers  # for what has been cut from the residuals
    x_increments: increments.Increments
    screens: tuple[outliers.Outliers, ...]  # of the burn-in: the residuals, y, and the regressors
    lags: tuple[PerRegressor, ...]  # of Δx, the latest first
    fit: Regression  # on the trend's terms, Δx, and its lags
    age: PerPath  # the residuals since the fit was identified and first missed


class Estimates(NamedTuple):
    """What the regression holds, shaped to broadcast against the filters' arrays."""

    coefficients: list[PerFilter]  # of Δy, on the trend's terms and Δx
    x_drifts: list[list[PerFilter]]  # of each Δx, on the trend's terms
    drift_covariance: regression.Triangle  # of Δy's coefficients on those terms alone
    slope_covariance: regression.Triangle
    drift_leverage: PerFilter | None = None  # of the new row's terms


def _screen_burn_in(
    screens: tuple[outliers.Outliers, ...],
    surprises: list[Floats],
    in_burn_in: PathFlags,
    is_last: PathFlags,
) -> tuple[tuple[outliers.Outliers, ...], PathFlags]:
    """An outlier spoils the first fit and can hide among its residuals, so all are screened."""
    found = [
        outliers.screen_burn_in(screen, surprise, in_burn_in[None], is_last[None])
        for screen, surprise in zip(screens, surprises, strict=True)
    ]
    each_outlying = jnp.concatenate([outlying for _, outlying in found])
    return tuple(screen for screen, _ in found), functools.reduce(operator.or_, each_outlying)


def _row_weight(leverage: PerPath, rows: PerPath, columns: int) -> PerPath:
    """At most 1. It keeps a row's leverage within a multiple of the usual, columns / rows."""
    return 1 / clip(leverage * rows / (models.LARGEST_LEVERAGE * columns), 1)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Relation(Inputs):
    """Its vector of inputs is the residual, the trend's terms, Δx, and what the lags explain."""

    degree: int
    regressors: int

    @property
    def terms(self) -> int:
        """Of the trend in the regression. Unrelated walks may drift, whatever the degree."""
        return max(self.degree, 1)

    @property
    def present(self) -> int:
        """The regression's columns without the lags."""
        return self.terms + self.regressors

    @property
    def columns(self) -> int:
        return self.present + MOST_LEADS * self.regressors

    @property
    def size(self) -> int:
        return 1 + self.degree + 2 * self.regressors

    @property
    def powers(self) -> tuple[int, ...]:
        return (1, *[0] * self.present, 1)

    def init(self, paths: int, dtype: DType) -> State:
        return State(
            increments.init(self.degree, paths, dtype),
            outliers.init(paths, dtype),
            increments.init(self.degree, (self.regressors, paths), dtype),
            screens=tuple(outliers.init((n, paths), dtype) for n in (1, 1, self.regressors)),
            lags=(jnp.zeros((self.regressors, paths), dtype),) * MOST_LEADS,
            fit=regression.init(self.columns, paths, dtype),
            age=jnp.zeros(paths, dtype),
        )

    def slots(self) -> Tree:
        def of(owner: str, slots: Tree) -> Tree:
            def renamed(slot: Slot) -> Slot:  # a regressor keeps its unit when y's changes
                return Slot(f"{owner}.{slot.name}", 0 if owner == "x" else slot.power)

            return jax.tree.map(renamed, slots)

        return State._make(
            [
                increments.slots(self.degree),
                outliers.slots(),
                of("x", increments.slots(self.degree)),
                tuple(of(owner, outliers.slots()) for owner in ("residual", "y", "x")),
                tuple(Slot(f"x.earlier.{lag}") for lag in range(MOST_LEADS)),
                regression.slots(self.columns),
                Slot("regression.age"),
            ]
        )

    def _estimates(self, fit: Regression) -> Estimates:
        x_columns = range(self.terms, self.present)
        return Estimates(
            regression.coefficients(fit, self.present),
            [regression.coefficients(fit, self.terms, j) for j in x_columns],
            regression.covariance(fit, 0, self.terms),
            regression.covariance(fit, self.terms, self.present),
        )

    def _explained_by_lags(self, row: Residuals, identified: list[PathFlags]) -> PerFilter:
        """For each step model, what its lags of Δx explain, shrunk while they are hardly known."""
        n = self.present
        explained = jnp.zeros_like(for_all_filters(row.errors[n]))
        for leads in range(1, MOST_LEADS + 1):
            wider = n + leads * self.regressors
            shrinkage = 1 + row.leverages[wider] - row.leverages[n]
            part = (row.errors[n] - row.errors[wider]) / shrinkage
            part = jnp.where(identified[wider - 1], part, 0)
            explained = jnp.where(leads == models.LEADS, for_all_filters(part), explained)
        return explained

    def observe(
        self,
        state: State,
        t: Times,
        observation: Observation,
        walk: PlainWalk,
        reverting: PathFlags,
        design: Design,
    ) -> tuple[State, Row]:
        assert observation.regressors is not None
        x_value, x_floor = observation.regressors
        y, dy = increments.step(state.increments, t, observation.value, observation.floor)
        x, dx = increments.step(state.x_increments, t[None], x_value, x_floor)

        # The new row, against the fit so far.
        terms = jnp.stack([(y.age * design.hazard) ** k for k in range(self.terms)])
        columns = jnp.where(y.age[None] > 0, jnp.concatenate([terms, dx.value, *state.lags]), 0)
        floors = jnp.concatenate([0 * terms, *[x_floor] * (1 + MOST_LEADS)])
        row = xla.fusion_barrier(regression.residuals)(
            state.fit, columns, floors, dy.value, observation.floor
        )
        n = self.present
        error = row.errors[n]
        spread = jnp.sqrt(1 + row.leverages[n])
        identified = list(itertools.accumulate((d > 0 for d in state.fit.diagonal), operator.and_))
        missed = identified[n - 1] & (error * error > row.floors[n] * (1 + row.leverages[n]))
        age = state.age + ((state.age > 0) | missed).astype(state.age.dtype)
        learnt = age > BURN_IN

        # Outliers.
        deviation = jnp.sqrt(walk.variance + TINY) * spread
        outlying, cut = outliers.winsorise(state.outliers, error, deviation, learnt & ~reverting)
        surprises = [jnp.where(missed, error / spread, 0)[None], dy.surprise[None], dx.surprise]
        screens, restarts = _screen_burn_in(
            state.screens, surprises, in_burn_in=~learnt & (y.age > 0), is_last=age == BURN_IN
        )

        # An outlying row need hardly move the regression, since the filters allow for its error.
        bound = models.OUTLIER * deviation
        excess = jnp.where(learnt, error - clip(error, -bound, bound), 0)
        weight = _row_weight(learnt * row.leverages[-1], y.age, self.columns)
        fit = xla.fusion_barrier(regression.update)(state.fit, row, weight, excess)

        estimates = xla.fusion_barrier(self._estimates)(state.fit)
        estimates = for_all_filters(estimates._replace(drift_leverage=row.leverages[self.terms]))
        vector = for_all_filters([error - cut, *columns[:n]])
        vector.append(self._explained_by_lags(row, identified))
        state = State(y, outlying, x, screens, (dx.value, *state.lags[:-1]), fit, age)
        return state, Row(vector, age, row.floors[n], restarts, estimates)

    def equations(self, row: Row, whitened: list[PerFilter]) -> Equations:
        residual, *columns, explained_by_lags = whitened
        c = columns[: self.terms]
        dx = columns[self.terms :]
        # With its own trend, Δx would tie the coefficients to each other beyond float32.
        drifts = row.estimates.x_drifts
        v = [each - kalman.dot(drift, c) for each, drift in zip(dx, drifts, strict=True)]
        unused = [None] * self.regressors
        h = [*[None] * self.degree, *unused, *v]
        w = residual - explained_by_lags
        leverage = row.estimates.drift_leverage
        if self.degree == 0:  # the drift is no part of the relation, so it is put back
            drift = row.estimates.coefficients[0] * c[0]
            return Equations(w, h, b=residual + drift, c=[*dx, *unused], extra_variance=leverage)
        return Equations(w, h, b=residual, c=[*c, *v, *unused], extra_variance=leverage)

    def _near_regression(
        self, estimates: Estimates, rows: PerPath, design: Design, gamma: Gaussian | None = None
    ) -> Gaussian:
        """Near a level, with a trend and slopes near the regression's. γ may be given."""
        widening = for_all_filters(1 + models.SLOPE_WIDENING / self.regressors * rows)
        beta = kalman.centred(estimates.slope_covariance, widening)
        drift_variance = models.DRIFT_VARIANCE.astype(rows.dtype)
        mu = kalman.centred(estimates.drift_covariance[: self.degree], drift_variance)
        return kalman.block_diag(level_prior(design.reversion), mu, beta, gamma or beta)

    def entrant(self, state: State, row: Row, walks: Gaussian, design: Design) -> Gaussian:
        """It keeps the walk's γ."""
        gamma = walks.marginal(self.size - self.regressors)
        return self._near_regression(row.estimates, state.increments.age, design, gamma)

    def _follow_regression(self, learnt: Learnt, old: Estimates, new: Estimates) -> Learnt:
        """The same beliefs and carried inputs, measured from the regression as it now is."""
        changes = jax.tree.map(jnp.subtract, new.coefficients, old.coefficients)
        drift_changes = jax.tree.map(jnp.subtract, new.x_drifts, old.x_drifts)
        slope_changes = changes[self.terms :]

        belief = learnt.belief
        mu_changes = []
        for m in range(self.degree):  # μ holds the part of β'Δx that is trend
            on_beta = [each[m] for each in drift_changes]
            factors = [*[None] * (1 + self.degree), *on_beta, *[None] * self.regressors]
            belief = kalman.shear(belief, 1 + m, factors)
            drifts = [each[m] for each in new.x_drifts]
            mu_changes.append(changes[m] + kalman.dot(drifts, slope_changes))
        shifts = [0.0, *mu_changes, *slope_changes, *slope_changes]
        belief = belief._replace(mean=tuple(map(jnp.subtract, belief.mean, shifts)))

        of_residual, *of_columns, of_lags = learnt.carried
        of_residual = of_residual - kalman.dot(changes, of_columns)
        return Learnt(belief, (of_residual, *of_columns, of_lags))

    def _recentre(self, state: State, learnt: Learnt, hazard: PerPath) -> tuple[State, Learnt]:
        """Moves the curved trends of Δy and Δx from the regression to their polynomials.

        No prediction changes. But what is left of them would grow, and use up float32's digits.
        """
        fit = state.fit
        age = state.increments.age
        on_constant, on_time, *other_rows = fit.upper
        means = on_constant[2 : self.present]  # of Δx
        rises = on_time[2 : self.present]  # over a horizon
        levels = means - on_constant[1][None] * rises
        slopes = rises * hazard[None]

        zeros = jnp.zeros_like(on_constant[:2])
        lags = range(1 + MOST_LEADS)
        on_constant -= jnp.concatenate([zeros, *(means - lag * slopes for lag in lags)])
        on_time -= jnp.concatenate([zeros, *[rises] * len(lags)])
        y_level, y_rise = regression.coefficients(fit, 2)
        state = state._replace(
            increments=increments.add_line(state.increments, y_level, y_rise * hazard, age),
            x_increments=increments.add_line(state.x_increments, levels, slopes, age[None]),
            lags=tuple(
                dx - (levels + slopes * (age[None] - lag)) for lag, dx in enumerate(state.lags)
            ),
            fit=Regression(
                fit.diagonal, (on_constant, on_time, *other_rows), (*zeros, *fit.response[2:])
            ),
        )

        of_residual, of_constant, of_time, *of_dx, of_lags = learnt.carried
        of_dx = [
            each - for_all_filters(levels[j]) * of_constant - for_all_filters(rises[j]) * of_time
            for j, each in enumerate(of_dx)
        ]
        return state, learnt._replace(carried=(of_residual, of_constant, of_time, *of_dx, of_lags))

    def finish(
        self, state: State, row: Row, learnt: Learnt, variance_ratio: PerPath, design: Design
    ) -> tuple[State, Learnt]:
        estimates = for_all_filters(xla.fusion_barrier(self._estimates)(state.fit))
        learnt = self._follow_regression(learnt, row.estimates, estimates)
        if self.degree == 2:
            state, learnt = self._recentre(state, learnt, design.hazard)

        # The first fits are so rough that the filters start from each of them afresh.
        prior = self._near_regression(estimates, state.increments.age, design)
        is_early = for_all_filters(state.age <= models.HELD_AT_PRIOR)
        belief = jax.tree.map(functools.partial(jnp.where, is_early), prior, learnt.belief)

        # Rows count by their precision, as they do in the filters.
        growth = jnp.where(state.age > BURN_IN, variance_ratio, 1)
        fit = state.fit._replace(diagonal=tuple(growth * d for d in state.fit.diagonal))

        def unless_restarted(kept: Floats) -> Floats:
            return jnp.where(jnp.broadcast_to(row.restarts, kept.shape), 0, kept)

        state = state._replace(
            increments=increments.restart(state.increments, row.restarts),
            x_increments=increments.restart(state.x_increments, row.restarts[None]),
            fit=jax.tree.map(unless_restarted, fit),
            age=unless_restarted(state.age),
        )
        not_begun = for_all_filters(state.age == 0)
        carried = tuple(jnp.where(not_begun, 0, each) for each in learnt.carried)
        return state, Learnt(belief, carried)
