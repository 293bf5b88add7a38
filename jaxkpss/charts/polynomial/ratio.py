"""What the two charts of a variance ratio have in common."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Reading, Whole, Words
from jaxkpss.charts.polynomial import onset
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree, bounded
from jaxkpss.processes.changes import Revert
from jaxkpss.processes.scenario import Scenario


def ratio(numerator: Array, mean_square: Array, floor: Array) -> Reading:
    """The ratios (channels, paths), undefined where no variation is left. Gradients stay finite."""
    undefined = mean_square <= floor[None]
    return Reading(bounded(numerator, 0) / jnp.where(undefined, 1, mean_square), ~undefined)


def marked(numerator: Array, mean_square: Array, floor: Array) -> Array:
    """The same as one array, in which infinity stands for a ratio that is not defined."""
    undefined = mean_square <= (0 if floor is None else floor)
    score = bounded(numerator, 0) / jnp.where(undefined, 1, mean_square)
    return jnp.where(undefined, jnp.inf, score)


def reading(scores: Array) -> Reading:
    return Reading(scores, scores != jnp.inf)


def taken(tree: Tree, rows: Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[rows].get(mode="promise_in_bounds"), tree)


def in_one_unit(block: Whole) -> Whole:
    """A run of times in the unit (paths,) of its smallest steps, as far as squares stay finite."""
    value, floor, unit = block
    if unit is None:
        return block
    common = jnp.minimum(unit.max(axis=0), unit[-1] * 2.0 ** (jnp.finfo(unit.dtype).maxexp // 4))
    factor = common[None] / unit
    return Whole(value * factor, floor * factor * factor, common)


class RatioChart(AbstractChart):
    """Squared partial sums of a trend's residuals over their squares: low if stationary."""

    degree: int
    signals = "low"
    logarithmic: ClassVar[bool] = True
    worries: ClassVar[tuple[str, ...]] = ("correlation", "season", "variance", "outlier")

    def _settle_trend(self, horizon: Any, degree: Any, period: Any) -> None:
        degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
        why = " (the supported limit)"
        horizon = checks.whole("horizon", horizon, degree + 3, checks.MAX_HORIZON, why)
        checks.settle(self, horizon=horizon, degree=degree, period=checks.period(period, horizon))

    def _words(self, title: str, settings: str, **own: str) -> Words:
        season = f", seasonal period {self.period}" if self.period else ""
        return Words(
            signal="signal: stationary errors",
            settings=f"{title}: horizon {self.horizon:,}, trend of degree {self.degree}{season}, "
            f"{settings}.",
            meaning="A signal is evidence that the errors around the trend are stationary, not a "
            "random walk (the reverse of a rejection by the KPSS test).",
            no_signal="The data are compatible with errors that wander like a random walk, which "
            "is no proof that they do. A signal would be evidence that the errors are stationary.",
            no_signals="No signal does not prove a random walk.",
            undefined=f"No variation is left once a trend of degree {self.degree} is removed: the "
            "series is constant or an exact polynomial, so there are no errors to monitor.",
            onset="If so, they look stationary from {since}.",
            power="This design finds plainly stationary errors (AR 0.8 throughout) in about "
            "{rate:.0%} of series of {horizon:,} observations.",
            **own,
        )

    def suits_float32(self) -> bool:
        return True

    def plain_change(self) -> Scenario:
        return Scenario(change=Revert(at=1, rho=0.8))

    def onset(self, values: np.ndarray) -> int:
        return onset.estimate(values, self.degree, self.period)
