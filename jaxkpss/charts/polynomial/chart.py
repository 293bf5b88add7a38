"""What the paper's chart and the window chart have in common."""

from typing import Any, ClassVar

import numpy as np

from jaxkpss.charts.base import AbstractChart, Words
from jaxkpss.core import checks
from jaxkpss.tsa.dating import change_in_persistence


class PolynomialChart(AbstractChart):
    """Squared partial sums of a polynomial trend's residuals, over their squares."""

    degree: int
    signals = "low"
    logarithmic: ClassVar[bool] = True
    diagnostics: ClassVar[tuple[str, ...]] = ("correlation", "season", "variance", "outlier")

    def _set_trend(self, horizon: Any, degree: Any, period: Any) -> None:
        degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
        why = " (the supported limit)"
        horizon = checks.whole("horizon", horizon, degree + 3, checks.MAX_HORIZON, why)
        period = checks.period(period, horizon)
        checks.set_fields(self, horizon=horizon, degree=degree, period=period)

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

    def onset(self, values: np.ndarray) -> int:
        return change_in_persistence(values, self.degree, self.period, reverts=True)
