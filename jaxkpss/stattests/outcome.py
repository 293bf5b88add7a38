"""What the tests on data return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.core.types import Array
from jaxkpss.report import tests
from jaxkpss.report.calendar import Dates
from jaxkpss.report.plots import bubbles
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class FixedTest:
    """The outcome of a test on a whole sample.

    Attributes:
        name: "ADF", "DF-GLS", "Engle-Granger", "GSADF", "KPSS" or "Breitung".
        statistic, p_value, lags, observations: numbers, or for a batch arrays with one a series.
        critical_values: from "10%", "5%", "2.5%" and "1%" to the points beyond which it rejects:
            above for KPSS and GSADF, and else below. In a batch they are the longest series'.
        degree: that of the trend.

    Example:
        >>> round(jk.kpss(jk.sample(None, 200)[0]).critical_values["5%"], 2)
        0.46
    """

    name: str
    statistic: float | Array
    p_value: float | Array
    critical_values: dict[str, float]
    degree: int
    lags: int | Array
    observations: int | Array

    def summary(self) -> str:
        """The outcome at the 5% level, in words."""
        return tests.summary(**vars(self))


@dataclass(frozen=True, eq=False)
class BubbleTest(FixedTest):
    """The outcome of `gsadf`. For a batch, each of its own attributes is a list, with one a series.

    Attributes:
        name, statistic, p_value, critical_values, degree, lags, observations: as for a `FixedTest`.
        window: the rows of the shortest regression.
        values: the observations, without missing ones at either end.
        backward: the backward sup-ADF statistic at each of them; NaN until a window has ended.
        backward_critical_values: the bootstrap's 95% point at each.
        episodes: the first and last position, from 1, of each run of log T observations or more
            above those. Such runs also come by chance, so they count only if the test rejects.
        dates: the observations' times; `dates.label(position)` gives one as it came.

    Example:
        >>> test = jk.stattests.gsadf(jk.sample(jk.Explode(100, 1.1, until=130), 200)[0])
        >>> test.p_value < 0.05, any(first < 130 <= last for first, last in test.episodes)
        (True, True)
    """

    window: Any
    values: Any = field(repr=False)
    backward: Any = field(repr=False)
    backward_critical_values: Any = field(repr=False)
    episodes: Any
    dates: Dates | list[Dates] = field(repr=False)

    def plot(self, path: Location | None = None) -> "Figure":
        """The series with its episodes, above the backward sequence and its critical values.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure. Of a batch, it has the first three series.
        """
        names = "values", "dates", "backward", "backward_critical_values", "episodes", "p_value"
        parts = [getattr(self, name) for name in names]
        is_batch = np.ndim(self.statistic) > 0
        return bubbles.plot(
            [*zip(*parts[:-1], np.ravel(self.p_value), strict=True)] if is_batch else [parts], path
        )
