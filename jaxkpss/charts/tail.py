"""A null law that comes with a chart, in place of one that is simulated."""

from dataclasses import dataclass

import numpy as np

from jaxkpss.storage.forms import Form, Stored


@dataclass(frozen=True, eq=False)
class Tail(Stored):
    """An upper bound on the probability that a high score reaches each point within the horizon.

    Its log is linear between the points, and falls by `slope` a unit beyond the last.
    """

    points: tuple[float, ...]  # rising
    levels: tuple[float, ...]  # falling, from 1
    slope: float

    _form = Form("Tail", ("points", "levels", "slope"))

    def probability(self, score: float) -> float:
        """The p-value of this score."""
        inside = np.interp(score, self.points, np.log(self.levels))
        return float(np.exp(inside - self.slope * max(score - self.points[-1], 0)))

    def limit(self, alpha: float) -> float:
        """The critical value at level α."""
        logs = -np.log(self.levels)
        inside = np.interp(-np.log(alpha), logs, self.points)
        return float(inside + max(-np.log(alpha) - logs[-1], 0) / self.slope)
