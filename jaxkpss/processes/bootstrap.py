"""A null that is resampled from data. `sieves.py` has the models that it may fit first."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, SameArray
from jaxkpss.processes import several_series, sieves
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import Fixed, Steps, arma_filter
from jaxkpss.storage.forms import Form

METHODS = ("sieve", "wild")
MIN_TRAINING = 30
MIN_WITHOUT_SIEVE = 10
BURN_IN = 128


def mirrored(residuals: SameArray, places: np.ndarray) -> SameArray:
    """Those at these places in time, from 0, which may lie beyond either end."""
    places = places % (2 * len(residuals))
    return residuals[np.minimum(places, 2 * len(residuals) - 1 - places)]  # type: ignore[return-value]


def _resample(
    echo: Array, taps: Array, residuals: Array, wild: Fixed, draws: Draws, steps: int, dtype: Any
) -> Array:
    if taps.ndim > 3:  # each series takes the same draws, which keeps their dependence
        of_one = Partial(_resample, echo, wild=wild, draws=draws, steps=steps, dtype=dtype)
        return jax.vmap(of_one, out_axes=1)(taps, residuals)
    if wild.value:
        signs = (2 * draws.integers(BURN_IN + steps, 2) - 1).astype(dtype)
        places = np.arange(-BURN_IN, steps)
        flipped = mirrored(residuals, places)[:, None] * signs
        shocks = flipped + mirrored(echo, places)[:, None] * jnp.pad(flipped[:-1], ((1, 0), (0, 0)))
    else:
        shocks = residuals[draws.integers(BURN_IN + steps, len(residuals))]
    ar, ma = taps[:, :, draws.branch(0).integers(1, taps.shape[2])[0]]
    return arma_filter(ar, ma, jnp.zeros_like(ar), shocks)[BURN_IN:]


@dataclass(frozen=True, eq=False)
class Bootstrap(Steps):
    """Steps resampled from data. For several series, the arrays have a first axis for them."""

    method: str
    observations: int
    taps: np.ndarray = field(repr=False)  # (2, order, models): ar, then ma
    residuals: np.ndarray = field(repr=False)  # over the unit; if wild, that of t in place t − 1
    unit: Any = field(default=1.0, repr=False)
    tilt: float = field(default=0.0, repr=False)  # see `sieves.Sieve`; only if wild

    _form = Form("Bootstrap", ("method", "observations", "taps", "residuals", "unit", "tilt"))

    @property
    def stationary(self) -> bool:  # type: ignore[override]
        return self.method != "wild"

    @property
    def series(self) -> int:  # type: ignore[override]
        return len(np.atleast_2d(self.residuals))

    @property
    def echo(self) -> np.ndarray:
        """For each place in time, the share of the shock before that a shock gets."""
        return self.tilt * sieves.half_wave(self.residuals.shape[-1])

    def sampler(self) -> Partial:
        wild = Fixed(self.method == "wild")
        return Partial(_resample, self.echo, self.taps, self.residuals, wild)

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
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(steps)), degree)[:, :-1]
    if period is not None:
        seasons = np.eye(period)[np.arange(len(steps)) % period]
        trend = np.column_stack([trend, seasons[:, 1:] - seasons[:, :1]])
    steps = steps - trend @ np.linalg.lstsq(trend, steps)[0]
    size = np.sqrt(np.mean(steps**2))
    if size <= 16 * eps:
        raise InputError(
            "No variation is left in the training stretch once its trend is removed."
            + host.Rounding(eps).advice()
        )
    taps, residuals, tilt = model(steps / size, trend)
    in_place = np.r_[residuals[0], residuals]  # the data's first step leads to t = 2
    residuals = in_place if method == "wild" else residuals - residuals.mean()
    return Bootstrap(method, len(values), taps, residuals, float(size * largest), tilt)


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


def bootstrap(
    training: Any,
    *,
    degree: int = 1,
    method: str = "sieve",
    period: int | None = None,
    sieve: bool = True,
) -> Scenario:
    """A null of walks whose steps are resampled from data, in the data's own units.

    Args:
        training: the observations, not their differences: with a sieve at least 30, better 150.
            Several series, as a table or in an array's rows, are resampled together.
        degree, period: those of the chart. Such a trend and season are taken off the steps.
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
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    checks.choice("method", method, METHODS)
    rows, eps = _rows(training)
    needed = MIN_TRAINING if sieve else MIN_WITHOUT_SIEVE
    needed += 0 if period is None else 2 * checks.whole("period", period, 2)
    if (length := rows.shape[1]) < needed:
        raise InputError(f"A bootstrap needs {needed} training observations, not {length}.")
    model = sieves.posterior if sieve else sieves.none
    found = [of_series(row, method, model, degree, period, eps) for row in rows]
    if len(found) == 1:
        return Scenario(found[0])
    parts = zip(*((each.taps, each.residuals, each.unit) for each in found), strict=True)
    taps, residuals, units = map(np.array, parts)
    return Scenario(Bootstrap(method, length, taps, residuals, units))
