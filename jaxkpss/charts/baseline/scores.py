"""The charted value: the largest of some moving averages, each over its standard error.

The averages are exponential (Roberts 1959), and of the autoregression's errors.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.charts.baseline import band
from jaxkpss.charts.baseline.model import CLIP, Band, Fit, Model, Rows
from jaxkpss.core.arrays import cast, clip
from jaxkpss.core.types import Array, Floats

RATES = np.array([1 / 8, 1 / 32, 1 / 128])
# Each average, and the faster ones less the slowest. Those two still see a shift when a trend has
# been extrapolated so far that its own error hides one.
CONTRASTS = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, -1], [0, 1, -1]])
# The standard deviation that each average of the errors' size is held against. They are several
# times those of independent errors, since volatility comes in spells.
SIZE_ERRORS = np.array([np.inf, 0.30, 0.16])

PerRate = Float[Array, " rates"]


class Averages(NamedTuple):
    error: PerRate
    size: PerRate  # of the error's distance from its fastest average, over the usual, less 1
    terms: Float[Array, "rates terms"]  # of R⁻ᵀ w_t
    residual: Float[Array, ""] | None = None  # the recent mean, if there is a band


class State(NamedTuple):
    residuals: Float[Array, " lags"]  # the latest first
    averages: Averages


def begin(fit: Fit) -> State:
    zeros = jnp.zeros(len(RATES), fit.beta.dtype)
    terms = zeros[:, None] * fit.beta[None]
    return State(fit.last_residuals, Averages(zeros, zeros, terms, fit.band and zeros[0]))


def relative_size(surprise: Floats, moved: Floats, fit: Fit) -> Floats:
    """Of an error's distance from its recent mean. It is about 0 in control, and after a shift.

    `moved` is that distance for R⁻ᵀ w_t. Where a curved trend has been extrapolated far, its own
    error grows so fast that the mean lags behind it, and that is no noise.
    """
    of_fit = CLIP**2 * (moved**2).sum(axis=-1)
    return jnp.abs(surprise) / (fit.errors.size * jnp.sqrt(clip(of_fit, 1))) - 1


def _own_variances() -> np.ndarray:
    """Of the contrasts, for independent errors. Averages have covariance λμ / (λ + μ − λμ)."""
    products = np.outer(RATES, RATES)
    covariance = products / (RATES[:, None] + RATES - products)
    return np.diag(CONTRASTS @ covariance @ CONTRASTS.T)


def departure(averages: Averages, fit: Fit) -> Float[Array, " contrasts"]:
    """Each contrast of the errors' averages over its standard error.

    Its own variance grows with any rise in the errors' size. That of the fitted level is added,
    which is 1 / N for a constant, and grows as a trend or a slope is extrapolated.
    """
    own, contrasts = cast((_own_variances(), CONTRASTS), averages.error.dtype)
    means = (contrasts * averages.error[None]).sum(axis=1)
    terms = (contrasts[:, :, None] * averages.terms[None]).sum(axis=1)
    rise = 1 + clip(averages.size[1], 0)
    return means / (fit.inflation * jnp.sqrt(own * rise**2 + (terms**2).sum(axis=1)))


def noise(averages: Averages, model: Model) -> PerRate:
    """Each average of the errors' size over its standard error, with that of the usual size."""
    return averages.size / np.sqrt(SIZE_ERRORS**2 + 1 / model.length).astype(averages.size.dtype)


def is_outside(averages: Averages, tolerated: Band) -> Bool[Array, "3"]:
    """Whether it is above its band, below it, and noisier than it."""
    mean, size = jnp.asarray(averages.residual), averages.size[1]
    return jnp.stack([mean > tolerated.level, mean < -tolerated.level, size > tolerated.noise])


def scores(averages: Averages, fit: Fit, model: Model) -> Float[Array, "3"]:
    """That it rose, that it fell, and that it is noisier. Within the band, each is at most 0."""
    z = departure(averages, fit)
    found = jnp.stack([z.max(), (-z).max(), noise(averages, model).max()])
    if fit.band is None:
        return found
    return jnp.where(is_outside(averages, fit.band), found, jnp.minimum(found, 0))


def step(model: Model, fit: Fit, state: State, row: Rows) -> State:
    residual, old = model.residual(row, fit), state.averages
    error = fit.errors.standardised(residual - (fit.phi * state.residuals).sum(), old.error[0])
    whitened = (model.terms(row, fit.scale)[:, None] * fit.whitener).sum(axis=0)

    size = relative_size(error - old.error[0], whitened - old.terms[0], fit)

    rates = RATES.astype(residual.dtype)
    averages = Averages(
        old.error + rates * (error - old.error),
        old.size + rates * (size - old.size),
        old.terms + rates[:, None] * (whitened[None] - old.terms),
        fit.band and band.recent_mean(jnp.asarray(old.residual), residual, fit.band),
    )
    return State(jnp.concatenate([residual[None], state.residuals[:-1]]), averages)
