"""A null that is resampled from data. `sieves.py` has the models that it may fit first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.core import checks, host
from jaxkpss.core.arrays import pytree
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Floats, PerPath, Tree
from jaxkpss.processes import filters, quiet, several_series, sieves
from jaxkpss.processes.draws import Count, Draws
from jaxkpss.processes.innovations import Innovations
from jaxkpss.processes.process import BurnedIn, Process, Stepper, Time, replaying, unchanged
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form
from jaxkpss.tsa.trend import polynomial

METHODS = ("sieve", "wild")
MIN_TRAINING = 30
MIN_WITHOUT_SIEVE = 10
BURN_IN = 128

Series = Int[Array, " paths"]  # which of several each path follows


def _mirrored(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Those at these places on the last axis, from 0, which may lie beyond either end."""
    count = values.shape[-1]
    places = places % (2 * count)
    return values[..., np.minimum(places, 2 * count - 1 - places)]


def wild(
    draws: Draws, residuals: Floats, varying_ma: Floats, series: Series, zeros: PerPath
) -> Stepper:
    """ξ_t = s_t r_t + θ_t s_{t−1} r_{t−1}, for random signs s.

    The arrays are (times, series), and each path follows one of those `series`.
    """

    def draw(first: Time, count: Count) -> Tree:
        assert count is not None
        tables = (replaying(each).draw(first, count) for each in (residuals, varying_ma))
        sizes, shares = (_of_each_path(each, series) for each in tables)
        return draws.after(first).signs(count, zeros.dtype) * sizes, shares

    def step(last: PerPath, drawn: Tree) -> tuple[PerPath, PerPath]:
        flipped, share = drawn
        return flipped, flipped + share * last

    return Stepper(zeros, draw, step)


def _of_each_path(values: Floats, series: Series) -> Floats:
    """From a last axis of series to one of paths."""
    if values.shape[-1] == 1:
        return values
    return jnp.asarray(values).at[..., series].get(mode="promise_in_bounds")


@pytree
class Resampling(Process):
    """All series take the same draws, which keeps their dependence. Each path takes one model."""

    ar: Float[Array, "lags series models"]
    ma: Float[Array, "lags series models"]
    residuals: Float[Array, "times series"]
    varying_ma: Float[Array, "times series"] | None  # only if wild

    @property
    def series(self) -> int:
        return self.residuals.shape[1]

    def _with_replacement(self, draws: Draws, series: Series) -> Stepper:
        def draw(first: Time, count: Count) -> Floats:
            rows = draws.after(first).integers(count, len(self.residuals))
            places = self.series * rows + jnp.broadcast_to(series, rows.shape)
            return jnp.ravel(self.residuals).at[places].get(mode="promise_in_bounds")

        return Stepper(None, draw, unchanged)

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        series = jnp.repeat(jnp.arange(self.series, dtype=jnp.int32), len(zeros))
        draws = replace(draws, paths=jnp.tile(draws.paths, self.series))
        zeros = jnp.tile(zeros, self.series)
        if self.varying_ma is None:
            shocks = self._with_replacement(draws, series)
        else:
            shocks = wild(draws, self.residuals, self.varying_ma, series, zeros)
        model = draws.branch(0).integers(None, self.ar.shape[2])
        ar, ma = self.ar[:, series, model], self.ma[:, series, model]
        stepper = filters.arma(shocks, ar, ma, filters.at_rest(len(ar), zeros))
        return stepper if self.series == 1 else several_series.in_rows(stepper, self.series)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Bootstrap(Innovations):
    """Steps resampled from data. For several series, the arrays have a first axis for them."""

    method: str
    observations: int
    arma: np.ndarray = field(repr=False)  # (2, order, models): ar, then ma
    residuals: np.ndarray = field(repr=False)  # over the unit; if wild, that of t in place t − 1
    unit: Any = field(default=1.0, repr=False)
    ma_change: float = field(default=0.0, repr=False)  # see `sieves.Sieve`; only if wild
    training: "Training | None" = field(default=None, repr=False)  # never stored

    stored_form = Form("Bootstrap", ("method", "observations", "taps", "residuals", "unit", "tilt"))

    def stored_parts(self) -> dict[str, Any]:
        values = (
            self.method,
            self.observations,
            self.arma,
            self.residuals,
            self.unit,
            self.ma_change,
        )
        return dict(zip(self.stored_form.names, values, strict=True))

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> "Bootstrap":
        return cls(*(parts[name] for name in cls.stored_form.names if name in parts))

    @property
    def stationary(self) -> bool:  # type: ignore[override]
        return self.method != "wild"

    @property
    def series(self) -> int:  # type: ignore[override]
        return len(np.atleast_2d(self.residuals))

    def in_time(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A wild bootstrap's residuals and θ_t at these times from 0, as (times, series)."""
        residuals = np.atleast_2d(self.residuals)
        varying_ma = np.tile(
            self.ma_change * sieves.half_wave(residuals.shape[1]), (self.series, 1)
        )
        return _mirrored(residuals, times).T, _mirrored(varying_ma, times).T

    def without_data(self) -> "Bootstrap":
        """It still says what the null was. From its residuals the series could be rebuilt."""
        return Bootstrap(self.method, self.observations, np.zeros((2, 0, 1)), np.empty(0))

    @property
    def has_data(self) -> bool:
        return bool(self.residuals.size)

    def process(self, steps: int) -> Process:
        if not self.has_data:
            raise InputError(
                "The null that monitor fitted keeps nothing of its series, so it cannot be "
                'simulated again. Give a scenario, such as bootstrap(y, method="wild").'
            )
        ar, ma = np.moveaxis(self.arma.reshape(self.series, *self.arma.shape[-3:]), 0, 2)
        if self.method == "wild":
            process = Resampling(ar, ma, *self.in_time(np.arange(-BURN_IN, steps)))
        else:
            process = Resampling(ar, ma, np.atleast_2d(self.residuals).T, None)
        return BurnedIn(process, BURN_IN)

    def for_trend(self, degree: int | None, period: int | None) -> Innovations:
        return self if self.training is None else self.training.for_trend(degree, period)

    def describe(self) -> str:
        return f"steps from a {self.method} bootstrap of {self.observations} observations"


def of_series(
    values: np.ndarray,
    method: str,
    model: Callable[[np.ndarray, np.ndarray], sieves.Sieve],
    degree: int,
    period: int | None,
    eps: float = host.EPS,
) -> Bootstrap:
    """For finite values, from their steps less their trend and season."""
    largest = np.abs(values).max() or 1
    steps = np.diff(values / largest)
    trend = polynomial(len(steps), degree)[:, :-1]
    if period is not None:
        seasons = np.eye(period)[np.arange(len(steps)) % period]
        trend = np.column_stack([trend, seasons[:, 1:] - seasons[:, :1]])
    detrended = steps - trend @ np.linalg.lstsq(trend, steps)[0]
    size = np.sqrt(np.mean(detrended**2))
    if size <= 16 * eps:
        raise InputError(
            "No variation is left in the training stretch once its trend is removed."
            + host.Rounding(eps).advice()
        )
    sieve = model(detrended / size, trend)
    if (weights := quiet.weights(steps, size)) is not None:
        coefficients = np.linalg.lstsq(weights[:, None] * trend, weights * steps)[0]
        sieve = sieves.restricted(sieve, (steps - trend @ coefficients) / size)
    arma, residuals, ma_change = sieve
    in_place = np.r_[residuals[0], residuals]  # the data's first step leads to t = 2
    residuals = in_place if method == "wild" else residuals - residuals.mean()
    return Bootstrap(method, len(values), arma, residuals, float(size * largest), ma_change)


def _rows(training: Any) -> tuple[np.ndarray, float]:
    values, eps = host.floats(training)
    is_table = hasattr(training, "columns") or host.is_column(values, -1)
    rows = np.atleast_2d(values.T if is_table else values)
    if rows.ndim > 2 or len(rows) > several_series.MOST:
        raise InputError(
            f"training must be one series, or up to {several_series.MOST:,} in rows, not an array "
            f"of shape {values.shape}."
        )
    rows = rows[:, host.extent(rows.sum(axis=0))]
    for row in rows:
        host.check_finite(row)
    return rows, eps


@dataclass(frozen=True, eq=False)
class Training:
    """The arguments of `bootstrap`. A degree or period that is None is left to the chart."""

    rows: np.ndarray
    eps: float
    method: str
    sieve: bool
    degree: int | None
    period: int | None
    _fits: dict[Any, Bootstrap] = field(default_factory=dict)

    def for_trend(self, degree: int | None, period: int | None) -> Bootstrap:
        degree = next(each for each in (self.degree, degree, 1) if each is not None)
        period = self.period or period
        if (degree, period) not in self._fits:
            self._fits[degree, period] = replace(self._fit(degree, period), training=self)
        return self._fits[degree, period]

    def _fit(self, degree: int, period: int | None) -> Bootstrap:
        needed = (MIN_TRAINING if self.sieve else MIN_WITHOUT_SIEVE) + 2 * (period or 0)
        if (length := self.rows.shape[1]) < needed:
            raise InputError(f"A bootstrap needs {needed} training observations, not {length}.")
        model = sieves.posterior if self.sieve else sieves.none
        found = [of_series(row, self.method, model, degree, period, self.eps) for row in self.rows]
        if len(found) == 1:
            return found[0]
        parts = zip(*((each.arma, each.residuals, each.unit) for each in found), strict=True)
        arma, residuals, units = map(np.array, parts)
        return Bootstrap(self.method, length, arma, residuals, units)


def bootstrap(
    training: Any,
    *,
    degree: int | None = None,
    method: str = "sieve",
    period: int | None = None,
    sieve: bool = True,
) -> Scenario:
    """A null of walks whose steps are resampled from data, in the data's own units.

    Args:
        training: the observations, not their differences: with a sieve at least 30, better 150.
            Several series, as a table or in an array's rows, are resampled together.
        degree, period: of a trend and a season to take off the steps. What you leave out comes from
            the chart that the null is used with. Without a chart, the degree is 1.
        method: "sieve" draws the residuals with replacement. "wild" keeps each at its own time and
            flips its sign, so that a changing variance is kept too.
        sieve: fit a model of correlated steps first, for data that you know to be a trend plus a
            walk. Without one, the residuals are the steps themselves.

    Returns:
        A scenario of such walks, with as many series as were given.

    Raises:
        InputError: if the stretch is too short, or has a gap or no variation.

    Example:
        >>> jk.bootstrap(jk.sample(jk.ARMA(ma=[-0.5]), 150)[0]).describe()
        'steps from a sieve bootstrap of 150 observations'
    """
    degree = None if degree is None else checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    period = None if period is None else checks.whole("period", period, 2)
    checks.choice("method", method, METHODS)
    rows, eps = _rows(training)
    return Scenario(Training(rows.copy(), eps, method, sieve, degree, period).for_trend(None, None))
