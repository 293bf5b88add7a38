"""A null fitted to a stretch of data that the user declares to be in control.

The steps get an ARMA(r, 1) sieve whose order grows with the data. A plain autoregression is not
enough: false alarms come from a moving-average root near −1, which it approaches too slowly. A
short stretch leaves that root uncertain, so each simulated path takes its own coefficients from
their posterior, and the limit allows for what the stretch could not settle.
"""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import Fixed, Steps, arma_filter, radius
from jaxkpss.storage.forms import Form

METHODS = ("sieve", "wild")
MIN_TRAINING = 30
MODELS = 256
BURN_IN = 128


def _resample(
    taps: Array, residuals: Array, wild: Fixed, draws: Draws, steps: int, dtype: Any
) -> Array:
    count = len(residuals)
    if wild.value:
        # Residuals keep their place in time, mirrored beyond both ends, and get a random sign.
        place = np.arange(-BURN_IN, steps) % (2 * count)
        size = residuals[np.minimum(place, 2 * count - 1 - place)]
        shocks = size[:, None] * (2 * draws.integers(BURN_IN + steps, 2) - 1).astype(dtype)
    else:
        shocks = residuals[draws.integers(BURN_IN + steps, count)]
    ar, ma = taps[:, :, draws.branch(0).integers(1, taps.shape[2])[0]]
    return arma_filter(ar, ma, jnp.zeros_like(ar), shocks)[BURN_IN:]


@dataclass(frozen=True, eq=False)
class Bootstrap(Steps):
    """Steps resampled from a training stretch. Made by `bootstrap`."""

    method: str
    observations: int
    taps: np.ndarray = field(repr=False)  # (2, order, models): ar, then ma
    residuals: np.ndarray = field(repr=False)

    _form = Form("Bootstrap", ("method", "observations", "taps", "residuals"))

    def sampler(self) -> Partial:
        return Partial(_resample, self.taps, self.residuals, Fixed(self.method == "wild"))

    def describe(self) -> str:
        return f"steps from a {self.method} bootstrap of {self.observations} training observations"


def _posterior(steps: np.ndarray, trend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients, and the residuals of the likeliest model.

    Given the moving-average coefficient, the model is a linear regression with a conjugate prior.
    That coefficient has a flat prior on a grid, and the one at lag j a deviation of 0.5 / j.
    """
    from scipy.signal import lfilter

    count = len(steps)
    order = min(12, round(count ** (1 / 3)) - 1)
    lagged = np.column_stack([np.pad(steps, (j, 0))[:count] for j in range(1, order + 1)])
    start = np.eye(count, 1)  # stands for all that came before the first step
    columns = np.column_stack([steps, lagged, start, trend])
    prior = np.diag(np.r_[(2.0 * np.arange(1, order + 1)) ** 2, 1, np.zeros(trend.shape[1])])
    grid, fits, evidence = np.linspace(-0.98, 0.98, 99), [], []
    for ma in grid:
        target, design = np.hsplit(lfilter([1], [1, ma], columns, axis=0), [1])
        precision = design.T @ design + prior
        mean = np.linalg.solve(precision, design.T @ target[:, 0])
        rss = np.sum((target[:, 0] - design @ mean) ** 2) + mean @ prior @ mean
        fits.append((mean, np.linalg.cholesky(np.linalg.inv(precision) * rss / count)))
        evidence.append(-np.linalg.slogdet(precision)[1] - (count - trend.shape[1]) * np.log(rss))
    weights = np.exp((np.array(evidence) - max(evidence)) / 2)
    random, models = np.random.default_rng(0), []
    for index in random.choice(len(grid), 8 * MODELS, p=weights / weights.sum()):
        mean, root = fits[index]
        ar = (mean + root @ random.standard_normal(len(mean)))[:order]
        if radius(ar) < 0.995:
            models.append([ar, np.eye(1, order)[0] * grid[index]])
        if len(models) == MODELS:
            best = int(np.argmax(weights))
            residuals = lfilter([1], [1, grid[best]], steps - columns[:, 1:] @ fits[best][0])
            return np.moveaxis(np.array(models), 0, -1), residuals - residuals.mean()
    raise InputError(
        "The training steps are themselves not stationary, so they make no null. "
        "Try a higher degree, logarithms, or another stretch."
    )


def bootstrap(
    training: Any, *, degree: int = 1, method: str = "sieve", period: int | None = None
) -> Scenario:
    """A null for `calibrate`, fitted to observations that you know to be a trend plus a walk.

    Args:
        training: the observations (not their differences); at least 30, better 150.
        degree, period: those of the chart.
        method: "sieve" resamples the residuals of a model for correlated steps. "wild" keeps
            them in their order and flips their signs, so that a changing variance is kept too.

    Returns:
        A scenario of such walks.

    Raises:
        InputError: if the stretch is too short, has a gap or no variation, or its steps are not
            stationary.

    Example:
        >>> jk.bootstrap(jk.sample(jk.ARMA(ma=[-0.5]), 150)[0]).describe()
        'steps from a sieve bootstrap of 150 training observations'
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    checks.choice("method", method, METHODS)
    values, eps = host.floats(training)
    if values.ndim != 1:
        raise InputError(f"training must be one series, not an array of shape {values.shape}.")
    values = values[host.extent(values)]
    host.check_finite(values)
    needed = MIN_TRAINING + (0 if period is None else 2 * checks.whole("period", period, 2))
    if len(values) < needed:
        raise InputError(f"A bootstrap needs {needed} training observations, not {len(values)}.")
    steps = np.diff(values) / (np.abs(values).max() or 1)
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
    return Scenario(Bootstrap(method, len(values), *_posterior(steps / size, trend)))
