"""What is learnt from a baseline, by least squares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.charts.baseline import band, model as m
from jaxkpss.charts.baseline.model import Errors, Fit, Model, Rows, Scale
from jaxkpss.core import loops
from jaxkpss.core.arrays import clip, matmul
from jaxkpss.core.types import Array, Floats
from jaxkpss.tsa.autoregression import best_order
from jaxkpss.tsa.lags import lagmat
from jaxkpss.tsa.seasons import cycles

OUTLIER = 8.0  # usual steps by which an outlier stands off the median of five
CYCLE_MARGIN = 8.0
CLEAR_TREND = 3.3  # its t-ratio
STEEP_TREND = 2.0  # and its rise over the baseline, in deviations of the residuals
TWO_TRIES = 0.15  # off the critical t-ratio, where a walk may pass with a trend or without
RIDGE = 0.03  # on a cycle's columns, which may repeat each other
ALLOWANCE = 0.5  # standard errors of the long-run deviation that are allowed for
ROUNDING = 16  # units of the last digit

Matrix = Float[Array, "rows columns"]
Kept = Bool[Array, " columns"]


class Regression(NamedTuple):
    coefficients: Floats
    whitener: Floats  # R⁻¹
    explained: Floats  # the sum of squares that each column adds to those before it
    rss: Floats


def _tiny(values: Floats) -> float:
    return float(np.finfo(values.dtype).eps)


def _regression(columns: Matrix, y: Floats, kept: Kept, ridge: Floats | float = 0.0) -> Regression:
    """By Gram-Schmidt, whose operations on the columns turn an identity beneath them into R⁻¹.

    A column that is not `kept` gets the coefficient 0. LAPACK's QR would do, but XLA can deadlock
    in it when several threads simulate.
    """
    count = len(kept)
    diagonal = jnp.append(jnp.where(kept, ridge + _tiny(y), 1), _tiny(y)).astype(y.dtype)
    rows = jnp.column_stack([jnp.where(kept[None], columns, 0), y])
    stacked = jnp.concatenate([rows, jnp.diag(diagonal), jnp.eye(count, count + 1, dtype=y.dtype)])
    places = np.arange(count + 1)

    def take_out(stacked: Matrix, k: Array) -> tuple[Matrix, Floats]:
        unit = stacked[:, k] / jnp.linalg.norm(stacked[:-count, k])
        shares = jnp.where(places > k, (unit[:-count, None] * stacked[:-count]).sum(axis=0), 0)
        left = stacked - unit[:, None] * shares[None]
        return jnp.where(places[None] == k, unit[:, None], left), shares[-1] ** 2

    stacked, explained = loops.scan(take_out, stacked, places[:-1])
    beneath = jnp.where(kept[:, None], stacked[-count:], 0)
    return Regression(
        -beneath[:, -1], beneath[:, :-1], explained, (stacked[:-count, -1] ** 2).sum()
    )


def _without_outliers(values: Float[Array, " rows"]) -> Floats:
    """Hampel's filter, around the usual drift. One outlier would blind the chart for good."""
    steps = jax.lax.stop_gradient(jnp.diff(values))
    drift = jnp.median(steps)
    usual = jnp.quantile(abs(steps - drift), 0.9) / 1.645
    t = np.arange(len(values))
    near = np.clip(t - 2, 0, len(values) - 5)[:, None] + np.arange(5)
    medians = jnp.median(values[near] - drift * (near - t[:, None]).astype(values.dtype), axis=1)
    return jnp.where((jnp.abs(values - medians) > OUTLIER * usual) & (usual > 0), medians, values)


def _scale(data: Matrix) -> Scale:
    data = jax.lax.stop_gradient(data)
    low, high = data.min(axis=0), data.max(axis=0)
    half_range = high / 2 - low / 2
    return Scale(low + half_range, jnp.where(half_range > 0, half_range, 1))


def _ridge(model: Model, count: int) -> np.ndarray:
    """For so many columns, of which the cycles' come last."""
    return RIDGE * (np.arange(count) >= count - sum(each.size for each in model.blocks))


def _clear_cycles(model: Model, terms: Matrix, y: Floats, days: Floats) -> Kept:
    """Beside two lags of y, which take up what a slow residual could pass for."""
    if not model.blocks:
        return jnp.zeros(0, bool)
    passed = cycles.have_passed(model.calendar_blocks, days[-1] - days[0], model.length)
    tried = jnp.concatenate([jnp.ones(len(model.given_blocks), bool), passed])
    member, first = cycles.membership(model.blocks), model.before_cycles + 2
    kept = jnp.concatenate([jnp.ones(first, bool), (member & tried[:, None]).any(axis=0)])

    columns = jnp.column_stack([lagmat(y, 2)[2:], terms[2:]])
    found = _regression(columns, y[2:], kept, _ridge(model, len(kept)))
    freedom = (len(columns) - kept.sum()).astype(y.dtype)
    explained = found.explained[first:]
    clear = cycles.are_clear(model.blocks, explained, found.rss, freedom, CYCLE_MARGIN)
    clear = (clear & tried) | (np.arange(len(clear)) < bool(model.period))
    return (member & clear[:, None]).any(axis=0)


class Autoregression(NamedTuple):
    phi: Floats
    errors: Floats
    sigma: Floats
    t_ratio: Floats  # Dickey and Fuller's, of Σφ − 1

    @property
    def long_run_deviation(self) -> Floats:
        return self.sigma / clip(1 - self.phi.sum(), 1 / len(self.errors))


def _autoregression(residual: Floats, most_lags: int, fitted: Floats) -> Autoregression:
    """Of Akaike's order, from 1 on. The residual has had so many terms `fitted`."""
    past, present = lagmat(residual, most_lags)[most_lags:], residual[most_lags:]
    orders = np.arange(1, most_lags + 1, dtype=residual.dtype)
    widest = _regression(past, present, np.ones(most_lags, bool))
    squares = widest.rss + widest.explained.sum() - jnp.cumsum(widest.explained)
    order = jnp.asarray(orders)[best_order(squares, len(past), penalty=2)]

    # The leading block of R⁻¹ is that of the smaller regression.
    inverse = jnp.where(orders[None] <= order, widest.whitener, 0)
    phi = matmul(inverse, matmul(matmul(past, inverse).T, present))
    errors = present - matmul(past, phi)
    sigma = jnp.sqrt((errors @ errors + _tiny(residual) ** 2) / clip(len(past) - order - fitted, 1))
    t_ratio = (phi.sum() - 1) / (sigma * jnp.linalg.norm(inverse.sum(axis=0)))
    return Autoregression(phi, errors, sigma, t_ratio)


def critical_t_ratio(degree: Floats | int, regressors: int) -> Floats:
    """The 10% point of the Engle-Granger test: a fit, within 0.05, to MacKinnon's (2010) table."""
    return -((6.6 + 3.1 * degree + (2.6 - 0.13 * degree) * regressors) ** 0.5)


def _inflation(found: Autoregression) -> Floats:
    """1 plus a multiple of the relative standard error of σ / (1 − Σφ)."""
    relative_variance = 1 / clip(found.t_ratio**2, 1) + 1 / (2 * len(found.errors))
    return 1 + ALLOWANCE * jnp.sqrt(relative_variance)


def _overfit(found: Autoregression, columns: Matrix) -> Floats:
    """The relative bias of 1 − Σφ that comes from fitting these columns, as in Kendall (1954).

    Each counts as far as it is slow beside the residual, since it then takes some of the residuals'
    memory.
    """
    rate = 1 - found.phi.sum()
    filtered = jnp.diff(columns, axis=0) + rate * columns[:-1]
    slowness = rate**2 * (columns**2).sum(axis=0) / ((filtered**2).sum(axis=0) + _tiny(columns))
    return 2 * clip(slowness, high=1).sum() / clip(found.t_ratio**2, 1)


def _law(found: Autoregression) -> Errors:
    clipped = jnp.asarray(clip(found.errors / found.sigma, -m.CLIP, m.CLIP))
    deviation = jnp.sqrt(clipped.var() + _tiny(clipped))
    size = jnp.abs(clipped - clipped.mean()).mean() / deviation
    return Errors(found.sigma, clipped.mean(), deviation, size + _tiny(size))


def _without_band(model: Model, rows: Rows) -> Fit:
    rows = rows._replace(data=jax.vmap(_without_outliers, 1, 1)(rows.data))
    scale = _scale(rows.data)
    y, terms = scale.apply(rows.data)[:, 0], model.terms(rows, scale)
    of_cycles = _clear_cycles(model, terms, y, rows.days)
    kept = jnp.concatenate([jnp.ones(model.before_cycles, bool), of_cycles])

    def both_fits(kept: Kept) -> tuple[Regression, Floats, Autoregression]:
        level = _regression(terms, y, kept, _ridge(model, len(kept)))
        residual = y - matmul(terms, level.coefficients)
        return level, residual, _autoregression(residual, model.lags, kept.sum().astype(y.dtype))

    level, residual, found = both_fits(kept)
    degree: Floats | int = model.powers - 1
    if model.degree is None:
        error = _inflation(found) * found.long_run_deviation * jnp.linalg.norm(level.whitener[1])
        has_trend = abs(level.coefficients[1]) > CLEAR_TREND * error
        if model.tolerance != 0:  # weather passes for a slight trend, which a year would magnify
            has_trend &= abs(level.coefficients[1]) > STEEP_TREND * residual.std()
        level, residual, found = both_fits(kept.at[1].set(has_trend))
        degree = has_trend.astype(y.dtype)

    rounding = ROUNDING * _tiny(y) * (1 + abs(scale.origin[0]) / scale.unit[0])
    critical = critical_t_ratio(degree, model.regressors) - TWO_TRIES * (model.degree is None)
    reverts = found.t_ratio < critical
    verdict = jnp.where(reverts, m.SOUND, m.WANDERS)
    return Fit(
        scale,
        beta=level.coefficients,
        whitener=level.whitener,
        phi=found.phi,
        errors=_law(found),
        spread=jnp.sqrt(level.rss / clip(len(y) - kept.sum(), 1).astype(y.dtype)),
        inflation=_inflation(found)
        + _overfit(found, terms[:, model.before_cycles :] * of_cycles[None]),
        last_residuals=residual[: -model.lags - 1 : -1],
        verdict=jnp.where(found.sigma > rounding, verdict, m.NO_VARIATION).astype(y.dtype),
    )


@jax.jit
def fit(model: Model, rows: Rows) -> Fit:
    """From the N rows of a baseline."""
    found = _without_band(model, rows)
    return found._replace(
        band=None if model.tolerance == 0 else band.of_baseline(model, found, rows)
    )
