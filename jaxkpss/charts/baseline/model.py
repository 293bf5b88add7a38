"""The model of a series in control, and what is learnt of it.

    y_t = β'w_t + u_t,        u_t = φ_1 u_{t−1} + … + φ_p u_{t−p} + σ e_t.

w_t holds 1, the trend's terms, the regressors and the cycles. u_t is the residual. Everything here
and in `fit.py` and `scores.py` is for one series.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
from jaxtyping import Float

from jaxkpss.core.arrays import array_namespace, clip
from jaxkpss.core.types import Array, Floats
from jaxkpss.tsa.seasons import cycles
from jaxkpss.tsa.seasons.cycles import Block, Columns

MOST_LAGS = 8
CLIP = 3.0  # deviations to which an error is cut
FARTHEST = 1e12  # of the baseline's range, to which a value is cut so that nothing overflows

SOUND, NO_VARIATION, WANDERS = range(3)  # what a baseline can be


class Rows(NamedTuple):
    """One row of a series, or several on a first axis."""

    data: Float[Array, "*rows columns"]  # the series, and then its regressors
    time: Float[Array, " *rows"]  # the steps since the first row, with those that were missed
    days: Float[Array, " *rows"]  # on the calendar, from a Monday; 0 without dates


class Scale(NamedTuple):
    """Of the series and of each regressor."""

    origin: Float[Array, " columns"]
    unit: Float[Array, " columns"]

    def apply(self, data: Floats) -> Floats:
        origin, unit = (each.reshape((1,) * (data.ndim - 1) + (-1,)) for each in self)
        return clip((data - origin) / unit, -FARTHEST, FARTHEST)


class Errors(NamedTuple):
    """The law of the autoregression's errors."""

    sigma: Float[Array, ""]
    mean: Float[Array, ""]  # these two are of the errors over σ, once clipped
    deviation: Float[Array, ""]
    size: Float[Array, ""]  # the mean of |e|

    def standardised(self, errors: Floats, recent_mean: Floats | float = 0.0) -> Floats:
        """Clipped around their recent mean, so an outlier counts little and a shift fully."""
        surprise = clip(errors / self.sigma - self.deviation * recent_mean, -CLIP, CLIP)
        return recent_mean + (surprise - self.mean) / self.deviation


class Band(NamedTuple):
    level: Float[Array, ""]  # how far the residuals' recent mean may go, in the unit of the scale
    noise: Float[Array, ""]  # and by what share the errors' recent size may rise
    largest: Float[Array, ""]  # to which a residual is cut in that mean


class Fit(NamedTuple):
    scale: Scale
    beta: Float[Array, " terms"]  # 0 for a term that was not kept
    whitener: Float[Array, "terms terms"]  # R⁻¹, where R'R = Σ w w' over the baseline
    phi: Float[Array, " lags"]
    errors: Errors
    spread: Float[Array, ""]  # the residuals' standard deviation
    inflation: Float[Array, ""]  # the factor by which standard errors allow for those of φ and σ
    last_residuals: Float[Array, " lags"]  # the latest first
    verdict: Float[Array, ""]
    band: Band | None = None  # None for a tolerance of 0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Model:
    length: int  # N, the rows of the baseline
    degree: int | None  # None for a level, or a line if that is clear
    period: int | None
    regressors: int
    tolerance: float | None = None
    calendar: bool = True  # whether there may be dates

    @property
    def lags(self) -> int:
        return min(MOST_LAGS, 1 + self.length // 30)

    @property
    def powers(self) -> int:
        """Of time, from 0 on."""
        return 2 if self.degree is None else 1 + self.degree

    @property
    def given_blocks(self) -> tuple[Block, ...]:
        return cycles.of_period(self.period)

    @property
    def calendar_blocks(self) -> tuple[Block, ...]:
        return cycles.CALENDAR * self.calendar

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.given_blocks + self.calendar_blocks

    @property
    def before_cycles(self) -> int:
        return self.powers + self.regressors

    def trend(self, time: Floats) -> Columns:
        powers = [(time / self.length - 0.5) ** k for k in range(self.powers)]
        return array_namespace(time).stack(powers, axis=-1)

    def terms(self, rows: Rows, scale: Scale) -> Columns:
        """w_t."""
        xp, trend = array_namespace(rows), self.trend(rows.time)
        given = cycles.columns(self.given_blocks, rows.time)
        calendar = cycles.columns(self.calendar_blocks, rows.days)
        return xp.concatenate([trend, scale.apply(rows.data)[..., 1:], given, calendar], axis=-1)

    def residual(self, rows: Rows, fit: Fit) -> Floats:
        """u_t, in the series' unit of `fit.scale`."""
        terms = self.terms(rows, fit.scale)
        beta = fit.beta.reshape((1,) * (terms.ndim - 1) + (-1,))
        return fit.scale.apply(rows.data)[..., 0] - (terms * beta).sum(axis=-1)
