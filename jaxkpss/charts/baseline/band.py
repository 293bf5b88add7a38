"""The tolerance band: how far a series may go and still be normal.

A real sensor has weather, bursts and slow cycles that no short autoregression holds. They are
significant and harmless. So a departure must also be larger than the swings of its own baseline.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.baseline.model import Band, Fit, Model, Rows
from jaxkpss.core import loops
from jaxkpss.core.arrays import clip
from jaxkpss.core.types import Floats
from jaxkpss.tsa.lags import lagmat

RATE = 1 / 16  # of the recent mean that is held against the band
RATE_OF_SIZE = 1 / 32
# These are tuned on `benchmarks/baseline/sensors.py`, for at most 5% of false signals in a year.
SWINGS = 1.5  # times the largest swing in the baseline, since a year has larger ones
DEVIATIONS = 1.0  # that are added to the level's band
DEVIATIONS_OF_SIZE = 0.9  # and those of the errors' size, to the noise's
FARTHEST = 6.0  # deviations to which a residual is cut, unless the baseline has larger ones
GLITCHES = 2  # of its largest residuals, which do not count as normal: one would blind the chart


def recent_mean(before: Floats, residual: Floats, band: Band) -> Floats:
    return before + RATE * (clip(residual, -band.largest, band.largest) - before)


def _averages(values: Floats, rate: float) -> Floats:
    def step(average: Floats, value: Floats) -> tuple[Floats, Floats]:
        return (new := average + rate * (value - average)), new

    return loops.scan(step, 0 * values[0], values)[1]


def _of_residuals(model: Model, found: Fit, residuals: Floats) -> Band:
    usual = jnp.maximum(jnp.sort(jnp.abs(residuals))[-1 - GLITCHES], FARTHEST * found.spread)
    residuals = clip(residuals, -usual, usual)
    deviation = residuals.std()
    errors = found.errors.standardised(residuals - lagmat(residuals, model.lags) @ found.phi)
    sizes = jnp.abs(errors) / found.errors.size - 1
    return Band(
        level=DEVIATIONS * deviation + SWINGS * jnp.abs(_averages(residuals, RATE)).max(),
        noise=DEVIATIONS_OF_SIZE * sizes.std()
        + SWINGS * clip(_averages(sizes, RATE_OF_SIZE).max(), 0),
        largest=jnp.maximum(usual, FARTHEST * deviation),
    )


def of_baseline(model: Model, found: Fit, rows: Rows) -> Band:
    """From its rows with their outliers. It allows for a daily cycle that summer time moves."""
    hours = np.array([0, -1, 1] if model.calendar else [0], rows.days.dtype)

    def moved_by(hour: Floats) -> Band:
        residuals = model.residual(rows._replace(days=rows.days + hour / 24), found)
        return _of_residuals(model, found, residuals)

    band = jax.tree.map(jnp.max, jax.lax.stop_gradient(jax.vmap(moved_by)(hours)))
    if model.tolerance is None:
        return band
    level = model.tolerance / found.scale.unit[0]
    return band._replace(level=level, largest=jnp.maximum(band.largest, 2 * level))
